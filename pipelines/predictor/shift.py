"""The test of whether a group of patients, taken together, differs from the training cohort.

For each family of features, the statistic is the mean squared difference between the group's
z-scores and those expected for subjects of the same sites and with the same mean outcome. The
group's mean outcome is unknown, so the value that fits best is taken: a group of only patients or
only controls from the training laboratory is not a reason to warn.

People differ mostly along a few principal components, which would drown a laboratory's effect on
all the others. Those components are therefore shrunk first, as in a regularised Hotelling test.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from ..design.blocks import Array, principal_axes, residuals

#: The nominal level, over all families. It is below 5% because EEG features have heavy tails.
LEVEL = 0.01
#: In SDs. A large group would otherwise be warned of a difference that is too small to matter.
SMALLEST_SHIFT = 0.25
#: How far the mean of a numeric outcome in a group may be from the training mean, in SDs.
_OUTCOME_REACH = 1.5
_MOST_COMPONENTS, _N_FOLDS = 15, 5


class Noise(NamedTuple):
    """How the people of one laboratory vary in a family, once its components are shrunk."""

    variance: float  # on average over the features
    freedom: float  # of that estimate
    # The sums of the squares and of the cubes of the covariance's eigenvalues, as shares.
    squares: float
    cubes: float

    @classmethod
    def of(cls, errors: Array, freedom: int) -> Self:
        """Estimate the noise from residuals.

        Only products of different people enter the eigenvalues' moments. A sample's own
        eigenvalues are too unequal wherever there are more features than people.
        """
        (n, width), products = errors.shape, errors @ errors.T
        lengths = np.diag(products).copy()
        mean = max(lengths.mean(), 1e-12)
        products = (products - np.diag(lengths)) / mean
        squares = np.clip(np.sum(products**2) / (n * (n - 1)), 1 / width, 1)
        cubes = np.sum(products @ products * products) / (n * (n - 1) * (n - 2))
        return cls(
            float(n * mean / freedom / width),
            float(freedom / max(lengths.var() / mean**2 / 2, squares)),
            float(squares),
            float(np.clip(cubes, squares**2, squares**1.5)),
        )

    def p_value(self, ratio: float) -> float:
        """Refer a statistic of mean 1 to the F distribution that matches three of its moments."""
        degrees = self.squares**3 / self.cubes**2
        statistic = 1 + (ratio - 1) / np.sqrt(self.squares * degrees)
        return float(stats.f.sf(statistic, degrees, self.freedom))


class FamilyBaseline(NamedTuple):
    """The regression of one family of features on the sites and the outcome."""

    coefficients: Array  # (term, feature): the sites or one intercept, then the centred outcome
    covariance: Array  # (term, term), of a feature's coefficients, in units of the noise
    components: Array  # (feature, component), from `_components`
    noise: Noise


class Baseline(NamedTuple):
    """The features of one laboratory, with which a group is compared. It holds no subject's row.

    Attributes
    ----------
    families : dict of FamilyBaseline
    outcome_mean : float
    outcome_range : tuple of float
        The lowest and the highest mean outcome that a group may have.
    """

    families: dict[str, FamilyBaseline]
    outcome_mean: float
    outcome_range: tuple[float, float]

    @property
    def outcome_sd(self) -> float:
        """The standard deviation of a numeric outcome."""
        return (self.outcome_range[1] - self.outcome_mean) / _OUTCOME_REACH

    @classmethod
    def learn(
        cls, families: Mapping[str, Array], sites: Array, outcome: Array, *, binary: bool
    ) -> Self:
        """Summarise a cohort. Each array has a row for each person, and `sites` are indicators."""
        mean, reach = float(outcome.mean()), _OUTCOME_REACH * float(outcome.std())
        terms = np.column_stack([sites, (outcome - mean) / (reach or 1)])
        weights = np.linalg.pinv(terms)
        freedom = len(terms) - int(np.linalg.matrix_rank(terms))
        units = np.append(np.ones(sites.shape[1]), reach or 1)[:, None]
        found, folds = {}, np.arange(len(terms)) % _N_FOLDS
        for name, values in families.items():
            errors = values - terms @ (coefficients := weights @ values)
            if freedom < 2 or np.abs(errors).max() < 1e-6:
                continue
            components = _components(errors)
            for fold in range(_N_FOLDS):  # a new person's noise is that of a held-out one
                others = residuals(values[folds != fold], principal_axes(terms[folds != fold])[0])
                errors[folds == fold] = _shrunk(errors[folds == fold], _components(others))
            # A class or a site whose people vary more has a less certain mean.
            lengths = np.sum(errors**2, axis=1)
            variances = np.maximum(terms @ weights @ lengths / lengths.mean(), 1)
            covariance = (weights * variances) @ weights.T / (units * units.T)
            noise = Noise.of(errors, freedom)
            found[name] = FamilyBaseline(coefficients / units, covariance, components, noise)
        ends = (0.0, 1.0) if binary else (mean - reach, mean + reach)
        return cls(found, mean, ends)

    def moved_to(self, families: Mapping[str, Array], outcome: Array) -> Self:
        """Take the means from the people of another laboratory, and keep the outcome's slopes."""
        n, offset = len(outcome), float(outcome.mean()) - self.outcome_mean
        moved, lever = {}, [-offset, 1]
        for name, own in self.families.items():
            values, slopes = families[name], own.coefficients[-1]
            local = Noise.of(_shrunk(values - values.mean(axis=0), own.components), n - 1)
            moved[name] = own._replace(
                coefficients=np.array([values.mean(axis=0) - offset * slopes, slopes]),
                covariance=own.covariance[-1, -1] * np.outer(lever, lever) + np.diag([1 / n, 0]),
                # A few people tell the noise poorly, so the more cautious value is kept.
                noise=Noise(*map(max, own.noise, local))._replace(freedom=local.freedom),
            )
        return self._replace(families=moved)

    def test(self, families: Mapping[str, Array], sites: Array) -> pd.DataFrame:
        """Test a group of two or more people.

        Returns
        -------
        DataFrame
            For each family: ``shift``, the root mean square difference in SDs; ``chance``, its
            usual size in a group from the same laboratory; ``p_adjusted``, by Bonferroni's method;
            whether it ``differs``; and the position of the feature that differs ``most``.
        """
        outcomes, rows = np.linspace(*self.outcome_range, 21) - self.outcome_mean, {}
        for name, (coefficients, covariance, components, noise) in self.families.items():
            shares = sites.mean(axis=0) if len(covariance) > 2 else [1.0]
            terms = np.column_stack([np.tile(shares, (len(outcomes), 1)), outcomes])
            values = families[name]
            differences = values.mean(axis=0) - terms @ coefficients
            squares = np.mean(_shrunk(differences, components) ** 2, axis=1) / noise.variance
            # A group that varies more, as with one faulty recording, has a noisier mean.
            spread = _shrunk(values, components).var(axis=0, ddof=1).mean() / noise.variance
            chances = np.sum(terms @ covariance * terms, axis=1) + max(spread, 1) / len(values)
            best = np.argmin(squares / chances)
            square, chance = squares[best], chances[best]
            p_value = min(len(self.families) * noise.p_value(square / chance), 1.0)
            differs = p_value < LEVEL and square - chance > SMALLEST_SHIFT**2
            most = np.abs(differences[best]).argmax()
            rows[name] = np.sqrt(square), np.sqrt(chance), p_value, differs, most
        columns = ["shift", "chance", "p_adjusted", "differs", "most"]
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="family"), columns)


def _components(errors: Array) -> Array:
    """Return the leading principal components, each scaled by how much `_shrunk` removes of it.

    Their variances are brought down to that of the next component, with the mean variance added to
    both as a ridge. There are too few to span the subjects' features.
    """
    axes, variances = principal_axes(errors)
    order = np.argsort(-variances)
    kept = order[: max(min(len(errors) // 3, _MOST_COMPONENTS, len(order) - 1), 0)]
    if not len(kept):
        return np.empty((errors.shape[1], 0))
    ridge = variances.sum() / errors.shape[1]
    factors = np.sqrt((variances[order[len(kept)]] + ridge) / (variances[kept] + ridge))
    return errors.T @ axes[:, kept] * np.sqrt((1 - factors) / variances[kept])


def _shrunk(values: Array, components: Array) -> Array:
    return values - values @ components @ components.T


def by_person(values: Array, persons: np.ndarray) -> Array:
    """Average the rows of each person, who are numbered from zero."""
    counts = np.bincount(persons)
    if len(counts) == len(persons):
        return values[np.argsort(persons)]
    return (np.arange(len(counts))[:, None] == persons) / counts[:, None] @ values
