"""Possible confounds: the columns that the user names, and the way the EEG was recorded."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..design.targets import tidy_labels
from ..evaluation.statistics import holm
from ..significance.confounding import association, is_categorical, partial_confounder_test
from ..significance.resampling import N_PERMUTATIONS, permutations, stratum_codes
from .duplicates import as_recording
from .outcomes import Outcome
from .study import Study, with_columns

CONFOUND_COLUMNS = ["features", "outcome", "confound", "n", "partial_r2", "p_value", "p_adjusted"]
_FEWEST_PEOPLE = 10


ACQUISITION_COLUMNS = ["outcome", "eeg", "variable", "r2", "p_value", "p_adjusted", "detail"]
_LEVELS_SHOWN = 4
# Below this ratio the mains leave no peak, and the ratio follows the subject's own spectrum.
_NO_LINE_NOISE = 2.0


def read_confounds(cohort: pd.DataFrame, names: Sequence[str], study: Study) -> pd.DataFrame:
    """Return the named columns in the study's rows, or refuse one that cannot be tested."""
    cohort, columns = with_columns(cohort, names), {}
    for name in dict.fromkeys(names):
        if name in study.outcomes or name in study.eeg:
            raise ValueError(f"{name!r} is an outcome or the EEG. Take it out of `confounds`.")
        column = tidy_labels(cohort[name].iloc[study.rows]).infer_objects()
        if (missing := column.isna().to_numpy()).any() and not missing.all():
            who = listing(column.index[missing])
            warn(f"Left out of the test of {name!r}, because its value is missing: {who}.")
        for outcome in study.outcomes:
            _check_values(column.iloc[_first_rows(study, outcome)].dropna(), outcome)
        columns[name] = column.reset_index(drop=True)
    return pd.DataFrame(columns)


def check_confounds(
    study: Study,
    confounds: pd.DataFrame,
    predictions: pd.DataFrame,
    predicted_by: str | None,
    count: int,
    seed: int,
) -> pd.DataFrame:
    """Test each set's predictions, averaged over the repeats, in each person's first row."""
    if confounds.empty or predicted_by is None:
        return pd.DataFrame(columns=CONFOUND_COLUMNS)
    rng, rows = np.random.default_rng(seed), []
    firsts = predictions.drop_duplicates(["outcome", "features", "repeat", "person"])
    for name, outcome in study.outcomes.items():
        own = firsts[firsts["outcome"] == name]
        means = own.pivot_table(predicted_by, index="person", columns="features", sort=False)
        first = _first_rows(study, name)
        for confound, column in confounds.items() if len(means) else ():
            has = first[column.notna().to_numpy()[first]]
            predicted = means.loc[study.persons[has]].to_numpy()
            found = partial_confounder_test(
                outcome.values[has], predicted, column.iloc[has], count, rng
            )
            for features, r2, p_value in zip(means.columns, *found, strict=True):
                rows.append((features, name, confound, len(has), r2, p_value))
    table = pd.DataFrame(rows, columns=CONFOUND_COLUMNS[:-1])
    return table.assign(p_adjusted=holm(table["p_value"].tolist()))


def describe_confounds(
    table: pd.DataFrame, settings: Mapping[str, Any], level: float = 0.95, *, found: bool
) -> Iterator[str]:
    """Give either the confounds that were `found` or could not be tested, or the others."""
    for (outcome, confound), rows in table.groupby(["outcome", "confound"], sort=False):
        follow = rows[rows["p_adjusted"] < 1 - level].to_dict("records")
        beyond = f"{confound}, given {outcome}"
        if rows["p_value"].isna().all():
            if found:
                yield (
                    f"Possible confound: {confound} could not be tested, because either it or the "
                    f"predictions have no variance left after adjustment for {outcome}."
                )
        elif follow and found:
            sets = ", ".join(
                f'"{row["features"]}" (partial R² = {row["partial_r2"]:.2f}, adjusted p = '
                f"{row['p_adjusted']:.2g})"
                for row in follow
            )
            used = confound in [*settings["covariates"], settings.get("site")]
            why = " It is a covariate, so every model includes it." if used else ""
            yield f"Confound: the predictions of {sets} are associated with {beyond}.{why}"
        elif not follow and not found:
            yield (
                f"There is no evidence that any predictions are associated with {beyond} (adjusted "
                f"p = {rows['p_adjusted'].min():.2g} or more). The more strongly the confounder is "
                "related to the outcome, the less power this test has."
            )


def _first_rows(study: Study, outcome: str) -> np.ndarray:
    rows = np.flatnonzero(study.outcomes[outcome].known)
    return rows[np.unique(study.persons[rows], return_index=True)[1]]


def _check_values(column: pd.Series, outcome: str) -> None:
    name, levels = column.name, column.nunique()
    if len(column) < _FEWEST_PEOPLE or levels < 2:
        raise ValueError(
            f"The confound {name!r} has {levels} distinct values in {len(column)} people with "
            f"{outcome!r}, but the test needs at least 2 distinct values and {_FEWEST_PEOPLE} "
            f"people. Take it out of `confounds`."
        )
    if is_categorical(column) and levels > len(column) / 2:
        raise ValueError(
            f"The confound {name!r} has {levels} labels in {len(column)} people "
            f"({listing(map(repr, column.unique().tolist()))}), which is too many for a "
            "categorical variable. Merge the labels, or make them all numbers."
        )


def check_acquisition(study: Study, n_permutations: int = N_PERMUTATIONS) -> pd.DataFrame:
    """Test each fact that varies against each outcome, with one adjustment for them all."""
    facts = {
        (eeg, name): column
        for eeg, cells in study.eeg.items()
        for name, column in acquisition_table(cells).items()
        if column.nunique() > 1
    }
    if not facts or not study.outcomes:
        return pd.DataFrame(columns=ACQUISITION_COLUMNS)
    known = [outcome.known for outcome in study.outcomes.values()]
    strata = stratum_codes(study.strata, len(study.persons))
    cells = stratum_codes(np.column_stack([strata, *known]), len(strata))
    # A fixed seed, so that the warning comes before any fitting and is the same in every run.
    orders = permutations(study.persons, cells, n_permutations, np.random.default_rng(0))
    rows, evidence = [], []
    for name, outcome in study.outcomes.items():
        has = outcome.known
        own_orders = (np.cumsum(has) - 1)[orders[:, has]]
        for key, column in facts.items():
            r2, own = association(outcome.values[has], column[has], strata[has], own_orders)
            if not np.isnan(r2[0]):
                rows.append((name, *key, r2[0], np.mean(r2 >= r2[0]), _detail(outcome, column)))
                evidence.append(own)
    strongest = np.max(evidence, axis=0) if evidence else None
    table = pd.DataFrame(rows, columns=[c for c in ACQUISITION_COLUMNS if c != "p_adjusted"])
    table["p_adjusted"] = [np.mean(strongest >= own[0]) for own in evidence]
    return table[ACQUISITION_COLUMNS]


def acquisition_table(cells: pd.Series) -> pd.DataFrame:
    """Tabulate what is known of how each recording was made."""
    table = pd.DataFrame([_facts(cell) for cell in cells])
    if "channel set" in table:
        sets = table["channel set"].dropna()
        common = frozenset.intersection(*sets)
        names = {
            own: f"{len(own)} channels"
            + (f" with {', '.join(sorted(own - common))}" if own > common else "")
            for own in set(sets)
        }
        table["channel set"] = [names.get(own) for own in table["channel set"]]
    return table


def describe_acquisition(table: pd.DataFrame, level: float = 0.95) -> Iterator[str]:
    """Name what predicts each outcome, the strongest first."""
    found = table[table["p_adjusted"] < 1 - level].sort_values("r2", ascending=False)
    for outcome, rows in found.groupby("outcome", sort=False):
        culprits = ", and ".join(
            f"the {row['variable']}"
            + ("" if row["eeg"] == "eeg" else f" of {row['eeg']}")
            + f" (adjusted p = {row['p_adjusted']:.2g}; {row['detail']})"
            for row in rows.to_dict("records")
        )
        yield (
            f"Possible confound: {outcome} is predicted by the acquisition alone, namely "
            f"{culprits}. EEG features may predict the outcome only because they reflect how the "
            "EEG was recorded, and would then fail in other data. Compare subjects who were "
            "recorded in the same way, or use the recording set-up as the site variable."
        )


def _facts(cell: Any) -> dict[str, Any]:
    """Read the record of the acquisition, or else what the segments themselves show."""
    if (recording := as_recording(cell)) is None:
        return {}
    record, kept = recording.provenance, recording.n_segments
    if record is None or record.original_sfreq is None:
        return {
            "original rate": f"{recording.sfreq:g} Hz",
            "channel set": frozenset(getattr(cell, "ch_names", recording.ch_names)),
            "length in seconds": kept * recording.n_times / recording.sfreq,
        }
    rejected = record.n_marked + record.n_flat + record.n_outlying + record.n_rejected
    return {
        "original rate": f"{record.original_sfreq:.4g} Hz",
        "channel set": frozenset(record.channel_labels),
        "file format": record.file_format,
        "length in seconds": record.seconds,
        "share rejected": rejected / (rejected + kept + record.n_surplus),
        "line noise at 50 Hz": np.maximum(record.line_noise_50, _NO_LINE_NOISE),
        "line noise at 60 Hz": np.maximum(record.line_noise_60, _NO_LINE_NOISE),
    }


def _detail(outcome: Outcome, column: pd.Series) -> str:
    """Give the outcome at the commonest levels, or on either side of the median."""
    column, values = column[outcome.known], pd.Series(outcome.values)[outcome.known]
    if not is_categorical(column):
        cut = min(column.median(), column[column < column.max()].max())
        sides = {True: f"above {cut:.3g}", False: f"up to {cut:.3g}"}
        column = (column > cut).map(sides).where(column.notna())
    elif column.dtype.kind == "f":
        column = column.map("{:.3g}".format, na_action="ignore")
    groups = sorted(values.groupby(column.fillna("unknown")), key=lambda group: -len(group[1]))
    parts = [
        f"{label}: {own.sum():.0f} of {len(own)} are {outcome.positive!r}"
        if outcome.binary
        else f"{label}: mean {own.mean():.3g} (n = {len(own)})"
        for label, own in groups
    ]
    return "; ".join([*parts[:_LEVELS_SHOWN], "…"] if len(parts) > _LEVELS_SHOWN else parts)
