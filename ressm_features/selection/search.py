"""``select_model``: a grid of models, their criteria, and the one to use."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._utils.messages import warn
from .._utils.parallel import in_parallel, usable_jobs
from .._utils.parameters import check_count, check_seed, resolve_seed
from .._utils.progress import FIRST_RUN, Progress
from .._utils.words import listing
from ..model.convergence import convergence_faults
from ..model.fitting import check_model_size
from ..model.population import at_posterior_means
from ..model.posterior import draws_at
from ..model.transformer import RESSMFeatures
from ..recordings.inputs import as_recordings, common_channels
from ..recordings.recording import Recording
from ..sampler.likelihood import log_likelihood
from ..sampler.simd import Array

CRITERIA = ("held_out", "cDIC", "DIC1", "DIC2", "DIC3")


@dataclass(frozen=True, repr=False)
class Selection:
    """The result of `select_model`.

    Attributes
    ----------
    table : DataFrame
        One row for each combination of ``n_states`` and ``order``. ``held_out`` is the
        log-likelihood per held-out value, averaged over subjects, and higher is better.
        ``held_out_se`` is the standard error of its difference from the highest log-likelihood.
        Lower is better for ``cDIC``, ``DIC1``, ``DIC2`` and ``DIC3``. ``converged`` says whether
        the chains passed the convergence check, and ``selected`` marks the chosen model.
    criterion : str
        The column by which the model was chosen.
    best_params_ : dict
        The chosen ``n_states`` and ``order``.
    best_estimator_ : RESSMFeatures
        The chosen model, fitted to all the data unless ``refit=False``.
    """

    table: pd.DataFrame
    criterion: str
    best_params_: dict[str, int]
    best_estimator_: RESSMFeatures

    def __repr__(self) -> str:
        digits = dict.fromkeys(CRITERIA, "{:,.0f}".format)
        digits |= dict.fromkeys(["held_out", "held_out_se"], "{:.5f}".format)
        best = ", ".join(f"{name}={value}" for name, value in self.best_params_.items())
        rows = self.table.to_string(index=False, formatters=dict(digits.items()))
        return f"{rows}\n\nSelected by {self.criterion}: {best}"


def select_model(
    X: Any,
    n_states: int | Iterable[int] = (2, 3, 4, 5, 6),
    order: int | Iterable[int] = (1, 2),
    *,
    criterion: str = "held_out",
    held_out: float = 0.25,
    refit: bool = True,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    verbose: bool | None = None,
    **parameters: Any,
) -> Selection:
    """Fit every combination of a number of states and an order, and choose one.

    Parameters
    ----------
    X : list, dict, Series, one-column DataFrame or 4-D array
        The recordings, as for `RESSMFeatures.fit`.
    n_states, order : int or list of int
        The values to try. The number of states must be less than the rank of every subject's data.
    criterion : {"held_out", "cDIC", "DIC1", "DIC2", "DIC3"}, default="held_out"
        ``"held_out"`` chooses the smallest model whose held-out Kalman log-likelihood is within one
        standard error of the highest. The other criteria are versions of the deviance information
        criterion (DIC). Each chooses the model with the lowest value, and says little about the
        order.
    held_out : float, default=0.25
        The fraction of each segment, at its end, that is held out when the candidate models are
        fitted. The DICs are computed on the rest. With 0, they are computed on all the data, and
        `criterion` must be a DIC.
    refit : bool, default=True
        Fit the chosen model to all the data.
    n_jobs : int, optional
        The number of models to fit in parallel, with joblib; -1 uses all cores. The results do not
        depend on it.
    random_state : int, RandomState or Generator, optional
        The seed of every fit.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.
    **parameters
        Other parameters of `RESSMFeatures`, such as ``n_draws``.

    Returns
    -------
    Selection

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, _ = simulate_cohort(10, 8, n_channels=8, n_states=2, order=2, random_state=0)
    >>> short = {"n_chains": 1, "n_warmup": 20, "n_draws": 40, "check_convergence": False}
    >>> select_model(cohort["eeg"], [1, 2, 3], [1, 2], random_state=0, **short).best_params_
    {'n_states': 2, 'order': 2}
    """
    check_seed(random_state)
    seeded = isinstance(random_state, int)
    seed = random_state if seeded else resolve_seed(random_state)
    template = RESSMFeatures(n_jobs=n_jobs, random_state=seed, verbose=verbose, **parameters)
    grid = check_grid(template, n_states, order, criterion, held_out)

    with Progress("Preparing", verbose=verbose):
        cohort = as_recordings(X, template.sfreq, ch_names=template.ch_names)
    pairs = zip(cohort.recordings, cohort.labels, strict=True)
    wholes = [recording.replace(subject=label) for recording, label in pairs]
    quiet = {"dic": True, "check_convergence": False, "verbose": False}
    models = [clone(template).set_params(**point, **quiet) for point in grid]
    models[-1].check_parameters(wholes, n_fits=min(usable_jobs(n_jobs), len(grid)))
    starts = [start_of(each, held_out) for each in wholes] if held_out else wholes
    check_model_size(as_recordings(starts), len(common_channels(cohort)), **grid[-1])

    rows: list[dict[str, Any]] = [{}] * len(grid)
    likelihoods = np.zeros((len(grid), len(wholes)))
    tasks = [(model,) for model in reversed(models)]  # the slowest first
    with Progress("Fitting the grid", len(grid), "model", verbose, FIRST_RUN) as progress:
        data = starts, wholes if held_out else None
        for number, (row, own) in in_parallel(_assess, data, tasks, n_jobs):
            rows[-1 - number], likelihoods[-1 - number] = row, own
            progress.advance()

    table = pd.DataFrame([point | row for point, row in zip(grid, rows, strict=True)])
    if held_out:
        gaps = likelihoods - likelihoods[likelihoods.mean(axis=1).argmax()]
        table.insert(2, "held_out", likelihoods.mean(axis=1))
        table.insert(3, "held_out_se", gaps.std(axis=1, ddof=1) / np.sqrt(len(wholes)))
    chosen = choose(table, criterion)
    table["selected"] = table.index == chosen
    _warn(table, grid[chosen], check_convergence=template.check_convergence)
    best = clone(template).set_params(**grid[chosen])
    return Selection(table, criterion, grid[chosen], best.fit(X) if refit else best)


def check_grid(
    template: RESSMFeatures, n_states: Any, order: Any, criterion: str, held_out: float
) -> list[dict[str, int]]:
    """Return the grid's points, the smallest model first, and refuse what cannot be run."""
    if criterion not in CRITERIA:
        raise ValueError(f"criterion must be one of {', '.join(CRITERIA)}, not {criterion!r}.")
    if not (isinstance(held_out, Real) and 0 <= held_out < 1):
        raise ValueError(f"`held_out` must be a share from 0 to below 1, not {held_out!r}.")
    if criterion == "held_out" and not held_out:
        raise ValueError(
            "With `held_out=0` nothing is held out. Raise it, or set `criterion=cDIC`."
        )
    axes = []
    for name, given in [("n_states", n_states), ("order", order)]:
        values = list(given) if isinstance(given, Iterable) else [given]
        if not values:
            raise ValueError(f"`{name}` is empty. Give the values to try, such as [2, 3, 4].")
        axes.append(sorted({check_count(name, value, 1) for value in values}))
    grid = [{"n_states": q, "order": m} for q, m in product(*axes)]
    for point in grid:
        clone(template).set_params(**point, dic=True).check_parameters()
    return grid


def choose(table: pd.DataFrame, criterion: str) -> int:
    """Return the position of the row that a criterion selects, in a table sorted by size."""
    if criterion != "held_out":
        return int(np.argmin(table[criterion]))
    return int(np.argmax(table["held_out"] + table["held_out_se"] >= table["held_out"].max()))


def _assess(
    data: tuple[list[Recording], list[Recording] | None], unfitted: RESSMFeatures
) -> tuple[dict[str, Any], Array | float]:
    starts, wholes = data
    model = clone(unfitted).fit(starts)  # a copy, so that its draws are freed on return
    row = model.dic_ | {"converged": not convergence_faults(model.posterior_)}
    return row, np.nan if wholes is None else held_out_likelihood(model, starts, wholes)


def _warn(table: pd.DataFrame, best: dict[str, int], *, check_convergence: bool) -> None:
    if check_convergence and not table["converged"].all():
        poor = table.loc[~table["converged"], ["n_states", "order"]].to_numpy().tolist()
        warn(
            f"The chains may not have converged with {listing((f'Q={q} m={m}' for q, m in poor))}. "
            "This is common in models with superfluous states. If the chosen model is among "
            f"these, raise `n_draws` and `n_warmup`.",
            ConvergenceWarning,
            stacklevel=3,
        )
    if best["n_states"] == table["n_states"].max() > table["n_states"].min():
        warn(
            f"The largest number of states tried, {best['n_states']}, was chosen, so more states "
            "may fit better still. On real EEG they usually do, so look for the number at which "
            "the improvement levels off.",
            stacklevel=3,
        )


def start_of(recording: Recording, held_out: float) -> Recording:
    """Cut the share `held_out` from the end of every segment."""
    kept = recording.n_times - max(round(held_out * recording.n_times), 1)
    if kept < 1:
        raise ValueError(f"`held_out={held_out}` leaves nothing of a segment to fit. Lower it.")
    return recording.replace(data=np.ascontiguousarray(recording.data[..., :kept]))


def held_out_likelihood(
    model: RESSMFeatures, starts: list[Recording], wholes: list[Recording]
) -> Array:
    """Return each subject's log p(ends | starts) per value, at the segments' posterior means.

    Whole segments are not held out, because each has its own A and Θ. Scoring them with the
    subject's would reward extra states for soaking up the difference.
    """
    frame, likelihoods = model.population_.frame, []
    for position, (start, whole) in enumerate(zip(starts, wholes, strict=True)):
        draws = draws_at(model.posterior_, model.segments_, position)
        seen, subject = at_posterior_means(frame, draws, start)
        # With one rank, the two are densities of one space.
        extended = frame.signal(whole, str(whole.subject))._replace(rank=seen.rank)
        gain = log_likelihood(extended, subject).sum() - log_likelihood(seen, subject).sum()
        n_values = whole.n_segments * seen.rank * (whole.n_times - start.n_times)
        likelihoods.append(gain / n_values - np.log(frame.scale))
    return np.array(likelihoods)
