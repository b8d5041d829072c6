"""An outcome that is a time to an event."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn

from ..endpoints import TimeToEvent, has_outcome, read_events
from .base import MIN_FOLLOWED, Outcome, cite, counts_by_arm, read_numbers
from .survival import CensoredTimes


def read_times(
    spec: TimeToEvent,
    table: pd.DataFrame,
    upward: bool,
    arms: Mapping[str, np.ndarray],
    persons: np.ndarray,
) -> Outcome:
    """Check and describe the times. The caller computes the values, within each of the `arms`."""
    if table[spec.time].dtype.kind in "mM":
        raise ValueError(
            f"The time {spec.time!r} holds dates or durations. Convert it to numbers in the unit "
            "of the horizon, such as days since randomisation."
        )
    time, event = read_numbers(table[spec.time], "finite numbers"), read_events(table[spec.event])
    if (negative := time < 0).any():
        raise ValueError(
            f"The time {spec.time!r} cannot be negative, but is "
            f"{cite(table[spec.time], negative)}. Correct it, or leave it empty if it is missing."
        )
    horizon = f"{spec.horizon:.12g}"
    longest = {arm: time[rows].max(initial=0) for arm, rows in arms.items()}
    if longest[shortest := min(longest, key=longest.__getitem__)] < spec.horizon:
        raise ValueError(
            f"The horizon of {spec.time!r}, {horizon}, is beyond the follow-up of {shortest}, "
            f"which ends at {longest[shortest]:.12g}. Choose a horizon that several subjects of "
            "every arm have reached."
        )
    if not ((event == 1) & (time < spec.horizon)).any():
        raise ValueError(
            f"Nobody has an event ({spec.event!r}) before the horizon of {spec.time!r}, {horizon}, "
            "so there is nothing to predict. Check that an event is coded 1, and that the horizon "
            "is in the unit of the times."
        )
    censored = (event == 0) & (time < spec.horizon)
    for arm, rows in arms.items():
        count = len(set(persons[rows & (time >= spec.horizon)]))
        if count < MIN_FOLLOWED and censored[rows].any():
            warn(
                f"Follow-up of {spec.time!r} reaches the horizon, {horizon}, for only {count} of "
                f"the participants in {arm}, so the end of the survival curve is uncertain and "
                "they weigh heavily in the results. An earlier horizon would be more reliable.",
                kind="censoring",
            )
    missing_data = "No subject was censored before the horizon."
    if censored.any():
        missing_data = (
            f"Follow-up was censored before the horizon for {counts_by_arm(censored, arms)}. "
            "Each time was replaced by its doubly robust pseudo-value, from Cox models of the "
            f"event and of censoring{' in its arm' if len(arms) > 1 else ''}. This assumes that "
            "censoring is independent of the time to the event, given any covariates and strata."
        )
    return Outcome(
        spec,
        "time to event",
        np.full(len(table), np.nan),
        has_outcome(spec, table) & ~censored,
        pd.DataFrame({"time": time, "event": event}, table.index),
        upward,
        scale=f"difference in restricted mean survival time up to {horizon}",
        direction=f"a {'longer' if upward else 'shorter'} time to the event is better",
        definition=(
            f"The outcome was the time ({spec.time}) to an event ({spec.event}), summarised by the "
            f"restricted mean survival time up to {horizon}."
        ),
        missing_data=missing_data,
        incomplete=CensoredTimes(time, event, float(spec.horizon)),
    )
