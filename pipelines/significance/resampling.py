"""Permutations of the subjects, and new random assignments of the arms."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ressm_features._utils.parameters import resolve_seed
from ressm_features._utils.words import listing

from ..design.blocks import Array
from ..design.targets import arm_codes
from ..nuisance import Nuisance

Codes = NDArray[np.intp]

N_PERMUTATIONS = 1999


def permutations(persons: Codes, strata: Codes, count: int, rng: np.random.Generator) -> Codes:
    """Return the rows in their own order, and then in `count` random ones.

    A row only changes places with one of its stratum. A person's rows move together, to another
    person who has as many rows in each stratum, and are shuffled among themselves.
    """
    persons = pd.factorize(persons)[0]
    signatures: list[list[int]] = [[] for _ in range(persons.max() + 1)]
    for stratum, person in sorted(zip(strata.tolist(), persons.tolist(), strict=True)):
        signatures[person].append(stratum)
    kinds = pd.factorize(np.array([str(own) for own in signatures]))[0][persons]
    person_keys = rng.random((count + 1, len(signatures)))[:, persons]
    within = strata + rng.random((count + 1, len(persons)))
    if len(signatures) == len(persons):  # one key suffices, and sorts ten times as fast
        orders = np.argsort(kinds + person_keys)
    else:
        orders = np.lexsort([within, kinds + person_keys])
    return orders[:, np.argsort(orders[0])]


class Permutations(NamedTuple):
    """The result of `permutations` for a whole study, which its outcomes share."""

    orders: Codes  # (draw, row)
    persons: Codes
    strata: Codes

    @classmethod
    def draw(cls, persons: Codes, strata: Codes, count: int, rng: np.random.Generator) -> Self:
        """Draw `count` permutations."""
        return cls(permutations(persons, strata, count, rng), persons, strata)

    def of_rows(self, rows: NDArray[np.bool_], rng: np.random.Generator) -> Codes:
        """Return permutations of some of the rows, as close as possible to those of all.

        Deleting the other rows from a uniform permutation's cycles leaves a uniform permutation.
        Tests of correlated outcomes thus stay correlated, and cost less in the adjustment. If only
        some of a person's rows are kept, new permutations are drawn.
        """
        if np.isin(self.persons[~rows], self.persons[rows]).any():
            return permutations(self.persons[rows], self.strata[rows], len(self.orders) - 1, rng)
        orders = self.orders[:, rows]
        draws, places = np.nonzero(~rows[orders])
        while len(draws):
            orders[draws, places] = self.orders[draws, orders[draws, places]]
            outside = ~rows[orders[draws, places]]
            draws, places = draws[outside], places[outside]
        return (np.cumsum(rows) - 1)[orders]


class Assignments(NamedTuple):
    """The observed arms, in the first row, and then other assignments that were as likely."""

    arms: Codes  # (draw, row); the control is 0
    propensities: Array  # (row, arm)
    units: Codes  # a person's rows in one arm and stratum form a unit, which is assigned whole
    permutations: Permutations | None = None  # of the units; None if the arms were drawn

    def of_rows(self, rows: NDArray[np.bool_], rng: np.random.Generator) -> "Assignments":
        """Keep some of the rows. Permuted arms keep the sizes that they have among those rows."""
        if self.permutations is None:
            return Assignments(self.arms[:, rows], self.propensities[rows], self.units[rows])
        kept, first, units = np.unique(self.units[rows], return_index=True, return_inverse=True)
        orders = self.permutations.of_rows(np.isin(np.arange(self.units.max() + 1), kept), rng)
        codes = self.arms[0, rows][first]
        shares = _shares(codes, self.permutations.strata[kept], self.propensities.shape[1])
        return Assignments(codes[orders][:, units], shares[units], units)

    def contrasts(self) -> Array:
        """Return weights of shape (arm after the control, row, draw) whose expectation is zero.

        With two arms, that is the treatment minus its propensity.
        """
        control, treated = self.propensities[:, :1], self.propensities.T[1:, :, None]
        numbers = np.arange(1, len(treated) + 1)[:, None, None]
        contrasts = (numbers == self.arms.T) * control - (self.arms.T == 0) * treated
        return contrasts / np.maximum(control + treated, 1e-12)


def rerandomise(
    treatment: np.ndarray,
    arms: np.ndarray,
    propensity: Any,
    covariates: Array,
    strata: Codes,
    persons: Codes,
    count: int,
    rng: np.random.Generator,
) -> Assignments:
    """Assign the arms again, `count` times.

    In a randomised trial, arms are permuted among the people or clusters of each stratum, however
    many rows each has. Where the probabilities differ among subjects, because they are given so or
    the covariates predict the arm, the arms are drawn from them.
    """
    codes = arm_codes(treatment, arms)
    units = pd.factorize((persons * len(arms) + codes) * (strata.max() + 1) + strata)[0]
    first = np.unique(units, return_index=True)[1]
    permuted = Permutations.draw(persons[first], strata[first], count, rng)
    if np.shape(propensity) == codes.shape:
        known = np.asarray(propensity, dtype=float)
        if len(arms) != 2 or not ((known > 0) & (known < 1)).all():
            raise ValueError("Each subject's propensity must lie between 0 and 1, with two arms.")
        probabilities = np.column_stack([1 - known, known])
    else:
        model = Nuisance(arms, propensity, resolve_seed(rng))
        groups = persons if len(np.unique(persons)) < len(persons) else None
        if model.fit(covariates, 0 * codes, treatment, groups).is_randomised:
            shares = _shares(codes[first], strata[first], len(arms))
            drawn = codes[first][permuted.orders]
            return Assignments(drawn[:, units], shares[units], units, permuted)
        predictors = np.hstack([covariates, strata[:, None] == np.unique(strata)])
        probabilities = model.fit(predictors, 0 * codes, treatment).predict(predictors).propensities
    uniform = rng.random((count, len(first)))[:, units, None]
    drawn = (uniform > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=2)
    return Assignments(np.vstack([codes, drawn]), probabilities, units)


def stratum_codes(strata: Any, n_rows: int) -> Codes:
    """Give each combination of one or more columns of labels a number."""
    table = pd.DataFrame(strata)
    if not table.shape[1]:
        return np.zeros(n_rows, dtype=np.intp)
    if (missing := table.isna().any(axis=1).to_numpy()).any():
        raise ValueError(
            f"The stratum is missing in rows {listing(table.index[missing])}. Fill it in."
        )
    return pd.factorize(pd.MultiIndex.from_frame(table))[0]


def _shares(codes: Codes, strata: Codes, n_arms: int) -> Array:
    """Return each arm's share of each row's stratum."""
    counts = np.zeros((strata.max() + 1, n_arms))
    np.add.at(counts, (strata, codes), 1)
    return counts[strata] / counts[strata].sum(axis=1, keepdims=True)
