"""Events, and what they say of a recording: where it is joined, bad, or in the wanted state."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._utils.messages import warn
from .._utils.words import listing
from .settings import Preparation

#: Starts the annotation that holds the ``value`` of a row of a BIDS table of events.
VALUE = "value/"

# BrainVision writes a marker's type before its text, as in "Comment/BAD_blink".
BOUNDARY = re.compile(
    r"(comment/|stimulus/|value/)?(((bad|edge)[ _-])?boundary|edge([\W_].*)?"
    r"|(new segment|dc correction)(/.*)?)|-99(\.0*)?",  # -99 is EEGLAB's, among numeric events
    re.IGNORECASE,
)
PAUSE = re.compile(
    r"(comment/|value/)?(paused?|resumed?|discontinuity|impedance( check)?"
    r"|(rec|recording|acquisition|acq)[ _]*(pause|resume|restart|start|stop|gap|break).*"
    r"|(pause|resume|restart|start|stop)[ _]*(recording|acquisition))",
    re.IGNORECASE,
)
BAD = re.compile(r"(comment/)?bad.*|value/bad[ _].*", re.IGNORECASE)
SKIP = re.compile(r"(comment/|value/)?bad_(acq_skip|disconnection)", re.IGNORECASE)
#: What happens during a block without ending it.
INCIDENT = re.compile(
    r"(response|syncstatus|optic|time 0)/.*|(comment/|value/)?((eye|head|body)[ _]?)?"
    r"(swallow|blink|cough|sneez|yawn|chew|mov(e|ing)|muscle|art[ie]fact)[a-z]*",
    re.IGNORECASE,
)

_TRIGGER = re.compile(
    r"(status|sti|stim|stimulus|trg|trig|trigger|event|marker|mkr|ttl|din)s?"
    r"[ _-]?(channel|code|value)?[ _-]?\d*",
    re.IGNORECASE,
)
_SUMS_OF_LINES = ("STI 014", "STI014", "STI101")
_BIOSEMI_CODE, _BIOSEMI_RESTART = 0xFFFF, 0x10000
_MOST_CHANGES = 0.25  # of the samples; a busier channel holds a signal, not codes

#: The longest event, in seconds, that may be a mere marker of a block's start.
BRIEF_SECONDS = 1.0


class Event(NamedTuple):
    """A label, and the samples that it covers."""

    start: int
    stop: int
    text: str


def annotated_events(raw: Any, labels: Collection[str]) -> list[Event]:
    """List a Raw's annotations, except those about channels other than `labels`."""
    events = []
    for note in raw.annotations:
        if note.get("ch_names") and not set(note["ch_names"]) & set(labels):
            continue
        times = note["onset"] - raw.first_time + np.array([0, np.nan_to_num(note["duration"])])
        # A boundary lies halfway between two samples, and the later one starts the new stretch.
        start, stop = np.clip(times * raw.info["sfreq"] + 0.51, 0, raw.n_times).astype(int).tolist()
        events.append(Event(start, stop, note["description"].strip()))
    return events


def is_trigger(name: str, kind: str) -> bool:
    """Tell from its type or its name whether a channel holds codes."""
    return kind == "stim" or bool(_TRIGGER.fullmatch(name.strip()))


def trigger_events(raw: Any) -> list[Event]:
    """List each pulse or held level of the trigger channels, labelled as in ``Status/10``."""
    names = [
        name
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if is_trigger(name, kind)
    ]
    events = []
    for name in [name for name in names if name in _SUMS_OF_LINES] or names:
        codes = _codes(raw, name)
        if _is_biosemi(name):
            codes &= _BIOSEMI_CODE
            if (codes >> 8 == 0xFF).all():  # the upper eight inputs, unconnected
                codes &= 0xFF
        starts = np.flatnonzero(np.diff(codes, prepend=codes[0] - 1))
        if len(starts) > _MOST_CHANGES * len(codes):
            continue
        stops, levels = np.append(starts[1:], len(codes)), codes[starts]
        held = np.unique(levels[stops - starts > BRIEF_SECONDS * raw.info["sfreq"]])
        # Pulses may rise from a resting level other than zero.
        rests = len(held) == 1 and 0 not in levels[1:-1] and len(set(levels) - {0}) > 1
        events += [
            Event(int(start), int(stop), f"{name}/{level}")
            for start, stop, level in zip(starts, stops, levels, strict=True)
            if level and not (rests and level == held[0])
        ]
    return sorted(events)


def restarts(raw: Any) -> list[int]:
    """Return the samples at which BioSemi's Status channel says that recording resumed."""
    found = []
    for name in filter(_is_biosemi, raw.ch_names):
        found += (1 + np.flatnonzero(np.diff(_codes(raw, name) & _BIOSEMI_RESTART) > 0)).tolist()
    return found


def _is_biosemi(name: str) -> bool:
    return name.strip().lower() == "status"


def _codes(raw: Any, name: str) -> NDArray[np.int64]:
    """Read a channel as whole numbers, also if it was scaled as millivolts or microvolts."""
    values = raw.get_data(picks=[raw.ch_names.index(name)], verbose="error")[0]
    values = np.nan_to_num(values, posinf=0, neginf=0)
    top = np.abs(values).max(initial=0)
    for scale in (1, 1e3, 1e6):
        if top * scale > 0.5 and np.abs(values * scale - np.round(values * scale)).max() < 0.1:
            break
    else:
        scale = 1 if top > 0.5 else 1e6
    return np.asarray(np.round(np.clip(values * scale, -(2**40), 2**40)), dtype=np.int64)


def matching(texts: Iterable[str], label: str) -> set[str]:
    """Return the texts that a label means, in any case and spacing.

    It means those that are it or have it as a tag. Failing that, a number means BrainVision's
    stimulus of that number, and failing that, its response.

    Examples
    --------
    >>> matching(["Stimulus/S 10", "Response/R 10", "Stimulus/S110"], "10.0")
    {'Stimulus/S 10'}
    """
    wanted = _tags(label)
    known = {text: _tags(text) for text in set(texts)}
    choices = [wanted]
    if wanted[-1].isdecimal():
        choices += [[*wanted[:-1], letter + wanted[-1]] for letter in "sr"]
    for tags in choices:
        if found := {
            text
            for text, own in known.items()
            if any(own[at : at + len(tags)] == tags for at in range(len(own)))
        }:
            return found
    return set()


def _tags(text: str) -> list[str]:
    """Split at slashes, and spell each word and each number in one way."""
    tags = []
    for tag in text.casefold().split("/"):
        if number := re.fullmatch(r"\s*([-sr]?)\s*(\d{1,20})(\.0*)?\s*", tag):
            tags.append(f"{number[1]}{int(number[2])}")
        else:
            tags.append(re.sub(r"[\s_-]+", "", tag))
    return tags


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


def read_spans(raw: Any, labels: Collection[str], settings: Preparation, source: str) -> Spans:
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
    if settings.annotation is not None:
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
        enders += ["the recording's end"] if following.max() == len(ends) else []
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
