"""The automatic check of whether the way the EEG was recorded predicts an outcome."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..significance.confounding import association, is_categorical
from ..significance.resampling import N_PERMUTATIONS, permutations, stratum_codes
from .duplicates import as_recording
from .outcomes import Outcome
from .study import Study

ACQUISITION_COLUMNS = ["outcome", "eeg", "variable", "r2", "p_value", "p_adjusted", "detail"]
_LEVELS_SHOWN = 4
# Below this ratio the mains leave no peak, and the ratio follows the subject's own spectrum.
_NO_LINE_NOISE = 2.0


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
            + f" with {', '.join(sorted(own - common))}" * (own > common)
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
            + f" of {row['eeg']}" * (row["eeg"] != "eeg")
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
    return "; ".join(parts[:_LEVELS_SHOWN] + ["…"] * (len(parts) > _LEVELS_SHOWN))
