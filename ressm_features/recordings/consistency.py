"""Keeping the preparation of new recordings in step with that of the training recordings."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence

from .._utils.messages import warn
from .._utils.words import listing
from .inputs import Cohort
from .settings import Preparation

_SETTINGS = tuple(field.name for field in dataclasses.fields(Preparation))

#: Settings that describe a file or the place it was recorded, and so may differ between subjects.
FILE_SETTINGS = ("line_freq", *(name for name in _SETTINGS if name.startswith("source_")))

# These choose among segments or are checked on the data themselves. All others shape the signal.
_HARMLESS = (
    *FILE_SETTINGS, "channels", "exclude", "sfreq", "segment_seconds", "flat_ratio",
    "outlier_ratio", "max_segments", "annotation_end", "missing_channels", "recorded_reference",
)  # fmt: skip


class PreparationWarning(UserWarning):
    """Recordings come from blocks with another annotation than the training recordings."""


def shared_preparation(cohort: Cohort, ch_names: Sequence[str]) -> Preparation | None:
    """Return the settings that make a new file like the training recordings, if those are known.

    What the settings left to the files is filled in: the channels, the rate, and the length of
    ready-made epochs. Among settings that differ harmlessly, the commonest win. Recordings of
    several conditions have no one annotation, and any other difference is refused.
    """
    known = [r for r in cohort.recordings if r.provenance is not None]
    if not known:
        return None
    usual = Counter(r.provenance.preparation for r in known if r.provenance).most_common(1)[0][0]
    if differences := preparation_differences(cohort, usual, ch_names, ["annotation"]):
        raise ValueError(
            f"The recordings were not prepared alike, so their features would not be comparable. "
            f"{differences} Read all files with one Preparation."
        )
    if preparation_differences(cohort, usual, ch_names):
        usual = dataclasses.replace(usual, annotation=None, annotation_end=())
    if len(known) < len(cohort.recordings):
        return None
    sfreq, seconds = known[0].sfreq, usual.segment_seconds
    n_times = Counter(recording.n_times for recording in known).most_common(1)[0][0]
    if round(seconds * sfreq) != n_times:
        seconds = n_times / sfreq
    return dataclasses.replace(
        usual, channels=tuple(ch_names), sfreq=sfreq, segment_seconds=seconds
    )


def check_prepared_alike(cohort: Cohort, preparation: Preparation | None) -> None:
    """Refuse recordings that are known to be filtered, referenced or cleaned in another way."""
    if preparation is None:
        return
    channels = preparation.channels or ()
    if text := preparation_differences(cohort, preparation, channels, ["annotation"]):
        raise ValueError(
            f"Not all recordings were prepared as the training data were. {text} Read the files "
            "with preparation=model.preparation_."
        )
    if preparation.annotation and (text := preparation_differences(cohort, preparation, channels)):
        warn(f"{text} Check that it is the same condition.", PreparationWarning, stacklevel=4)


def preparation_differences(
    cohort: Cohort, expected: Preparation, ch_names: Sequence[str], free: Sequence[str] = ()
) -> str:
    """Say who differs in what, apart from the `free` settings, or return an empty text."""
    subjects = defaultdict(list)
    for recording, label in zip(cohort.recordings, cohort.labels, strict=True):
        if recording.provenance is None:
            continue
        own = recording.provenance.preparation
        found = [
            f"`{name}={getattr(own, name)!r}` instead of {getattr(expected, name)!r}"
            for name in _SETTINGS
            if name not in (*_HARMLESS, *free) and getattr(own, name) != getattr(expected, name)
        ]
        extra = [name for name in recording.ch_names if name not in ch_names]
        if extra and own.reference == "average":
            found.append(f"an average reference that includes {listing(extra)}")
        if found:
            subjects[", and ".join(found)].append(label)
    return " ".join(f"Subject {listing(who)} has {what}." for what, who in subjects.items())
