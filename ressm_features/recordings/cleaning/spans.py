"""What events say about a recording: where it is joined, bad, or in the wanted state."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..._utils.words import listing
from ..events import (
    BAD,
    BOUNDARY,
    BRIEF_SECONDS,
    INCIDENT,
    PAUSE,
    SKIP,
    VALUE,
    Event,
    annotated_events,
    matching,
    restarts,
    trigger_events,
)
from ..settings import Preparation

_SAME_TIME = 0.02  # seconds; a file and its sidecar may round one event's time differently


class Spans(NamedTuple):
    """The layout of a continuous recording, in its own samples.

    Attributes
    ----------
    stretches : list of (int, int)
        Start and stop of each part that was recorded without a break.
    bad, wanted : ndarray of bool
        The samples marked bad, and those that segments may come from.
    """

    stretches: list[tuple[int, int]]
    bad: NDArray[np.bool_]
    wanted: NDArray[np.bool_]


def read_spans(
    raw: Any, labels: Collection[str], settings: Preparation | None, source: str
) -> Spans:
    """Interpret a Raw's events, ignoring those about channels other than `labels`."""
    n_times = int(raw.n_times)
    joins, states, faults = {0, n_times, *restarts(raw)}, [], []
    bad = np.zeros(n_times, dtype=bool)
    for event in annotated_events(raw, labels):
        start, stop, text = event
        if BOUNDARY.fullmatch(text):
            # EEGLAB's duration is that of the data removed here. BrainVision opens with a marker.
            joins.add(start if start > 1 else 0)
            faults.append(event)
        elif BAD.fullmatch(text):
            bad[start : max(stop, start + 1)] = True
            faults.append(event)
        else:
            states.append(event)
        if SKIP.fullmatch(text) or PAUSE.fullmatch(text):
            joins |= {start, stop if stop > start + 1 else start}
    wanted = np.ones(n_times, dtype=bool)
    if settings is not None and settings.annotation is not None:
        wanted = _blocks(raw, sorted(states), faults, settings, source)
    return Spans(list(pairwise(sorted(joins))), bad, wanted)


def _blocks(
    raw: Any, states: list[Event], faults: list[Event], settings: Preparation, source: str
) -> NDArray[np.bool_]:
    """Flag the samples of the blocks that `settings.annotation` names."""
    label, rate = str(settings.annotation), raw.info["sfreq"]
    slack = max(1, round(_SAME_TIME * rate))
    if not (chosen := _named(states, label, slack)):
        annotated, states = states, trigger_events(raw)
        if not (chosen := _named(states, label, slack)):
            raise _unknown(label, [event.text for event in annotated + states], source)
    wanted = np.zeros(raw.n_times, dtype=bool)
    for start, stop, _ in chosen:
        wanted[start:stop] = True
    spans = runs(wanted)
    seconds = np.diff(spans)[:, 0] / rate
    blocks = spans[(seconds > BRIEF_SECONDS) | (seconds >= settings.segment_seconds)]
    markers = [
        event
        for event in chosen
        if not ((blocks[:, 0] - slack <= event.start) & (event.start <= blocks[:, 1] + slack)).any()
    ]
    if len(blocks):  # beside true blocks, an event with a duration of its own is a block too
        if brief := [event for event in markers if event.stop - event.start > slack]:
            warn(
                f"Left out {len(brief)} of the {label!r} blocks, because they are shorter than a "
                "segment."
            )
        markers = [event for event in markers if event not in brief]
    if not markers:
        return wanted

    others = _apart(states, chosen, slack)
    if settings.annotation_end:
        named = {event for end in settings.annotation_end for event in _named(states, end, slack)}
        if not named:
            texts = [event.text for event in states]
            raise _unknown(" or ".join(settings.annotation_end), texts, source)
        ends = [event for event in others if event in named]
    else:
        # A row's value says nothing that its type does not.
        typed = [event for event in others + faults if not event.text.startswith(VALUE)]
        others = sorted({*_apart(others, typed, slack), *typed} - {*faults})
        is_incident = INCIDENT.fullmatch(chosen[0].text)
        ends = [event for event in others if is_incident or not INCIDENT.fullmatch(event.text)]
    ends = sorted(ends + [Event(start, stop, label) for start, stop in blocks.tolist()])
    following = np.searchsorted([end.start for end in ends], [event.start for event in markers])
    for event, at in zip(markers, following, strict=True):
        wanted[event.start : ends[at].start if at < len(ends) else None] = True
    if not settings.annotation_end:
        enders = sorted({repr(ends[at].text) for at in following if at < len(ends)})
        enders += ["the recording's end"] * int(following.max() == len(ends))
        passed = sorted({repr(e.text) for e in others if wanted[e.start : e.start + 1].any()})
        warn(
            (f"Where it has no duration, {label!r}" if len(blocks) else repr(label))
            + f" only marks a start, and was taken to last until {listing(enders)}"
            + (f", past {listing(passed)}" if passed else "")
            + ". To choose the markers that end it, set `annotation_end`."
        )
    return wanted


def _named(events: list[Event], label: str, slack: int) -> list[Event]:
    """Find the events with a label. A BIDS value counts unless it contradicts their own labels."""

    def among(is_value: bool) -> list[Event]:
        kind = [event for event in events if event.text.startswith(VALUE) == is_value]
        texts = matching((event.text for event in kind), label)
        return [event for event in kind if event.text in texts]

    by_label, by_value = among(False), among(True)
    return by_label if _apart(by_label, by_value, slack) else sorted(by_label + by_value)


def _apart(events: Sequence[Event], others: Sequence[Event], slack: int) -> list[Event]:
    """Keep the events that start more than `slack` samples from every one of `others`."""
    taken = np.sort([event.start for event in others])
    return [
        event
        for event in events
        if taken.searchsorted(event.start - slack) == taken.searchsorted(event.start + slack + 1)
    ]


def labelled_epochs(epochs: Any, annotation: str, source: str) -> NDArray[np.bool_]:
    """Flag the epochs whose event has the wanted label, or else the wanted code."""
    codes = epochs.events[:, 2]
    present = {text: code for text, code in epochs.event_id.items() if code in codes}
    if texts := matching(present, annotation):
        return np.isin(codes, [present[text] for text in texts])
    # Where the labels hold numbers, the codes are only MNE's own count of them.
    is_worded = not any(letter.isdecimal() for text in present for letter in text)
    if is_worded and (texts := matching(map(str, codes), annotation)):
        return np.isin(codes, [int(text) for text in texts])
    raise _unknown(annotation, present, source)


def marked_epochs(epochs: Any, labels: Collection[str]) -> NDArray[np.bool_]:
    """Flag the epochs that overlap a bad annotation, unless it is about other channels."""
    if not epochs.annotations:
        return np.zeros(len(epochs.events), dtype=bool)
    notes = epochs.annotations
    relevant = [
        bool(BAD.fullmatch(text.strip())) and (not names or not set(names).isdisjoint(labels))
        for text, names in zip(notes.description, notes.ch_names, strict=True)
    ]
    # MNE finds the overlaps, but does not say which channels they are about.
    bad = set(zip(notes.duration[relevant], notes.description[relevant], strict=True))
    by_epoch = epochs.get_annotations_per_epoch()
    return np.array([any(note[1:] in bad for note in own) for own in by_epoch], dtype=bool)


def _unknown(label: str, texts: Iterable[str], source: str) -> ValueError:
    known = dict.fromkeys(texts)
    return ValueError(
        f"{source} has no annotation {label!r}. "
        + (f"Choose among {listing(known, 20)}." if known else "It has none to choose from.")
    )


def runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the start and stop of each run of true values, a row for each."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
