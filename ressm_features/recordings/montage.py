"""Agreeing on one set of channels for a cohort, before any signal is read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._utils.messages import remark
from .._utils.words import listing
from .channels import absent_channels, net_size, numbered_lookalikes, pick_channels, standard_names
from .formats.limits import shape_of
from .settings import Preparation

_RARE_SHARE = 0.05
_OTHER_NET = 1.5  # caps come in sizes that double
_RESTORE = (
    "To interpolate them from the neighbouring channels, set `missing_channels='interpolate'`."
)


class Cap(NamedTuple):
    """A file's wanted channels by their standard names, those marked bad, and its rate."""

    source: str
    names: tuple[str, ...]
    bad: tuple[str, ...]
    sfreq: float
    shape: tuple[int, int]  # all the file's channels, and their samples
    numbered: frozenset[str]  # names such as C3 that are no 10-05 sites here

    @classmethod
    def of(cls, eeg: Any, settings: Preparation, source: str) -> "Cap":
        """Describe an MNE Raw or Epochs."""
        info, wanted, absent = eeg.info, settings.channels, []
        if wanted and settings.missing_channels == "interpolate":
            absent = absent_channels(info, wanted, settings.exclude)
            wanted = tuple(label for label in wanted if label not in absent) or wanted
        rows = pick_channels(info, source, wanted, settings.exclude, keep_bad=True)
        names = list(rows)
        for label, name in zip(absent, standard_names(absent), strict=True):
            names.insert((settings.channels or ()).index(label), name)
        bad = [name for name, row in rows.items() if info["ch_names"][row] in info["bads"]]
        numbered = frozenset(numbered_lookalikes(info["ch_names"]).intersection(names))
        return cls(source, tuple(names), tuple(bad), float(info["sfreq"]), shape_of(eeg), numbered)

    @property
    def keys(self) -> frozenset[str]:
        """The names, for comparison with another cap's."""
        return frozenset(name.casefold() for name in self.names)


def clashing_subjects(caps: Mapping[str, Sequence[Cap]]) -> dict[str, str]:
    """Find the subjects whose C3 or the like means another electrode than most subjects' does."""
    files = [(subject, cap) for subject, own in caps.items() for cap in own]
    names = {name for _, cap in files for name in cap.numbered}
    numbered = [(subject, cap) for subject, cap in files if cap.numbered]
    named = [(s, cap) for s, cap in files if not cap.numbered and names.intersection(cap.names)]
    if not named:
        return {}
    reasons = {}
    for subject, cap in min(numbered, named, key=len):
        one, other = (cap, named[0][1]) if cap.numbered else (numbered[0][1], cap)
        reasons[subject] = (
            f"{one.source} numbers its electrodes, so its "
            f"{listing(name for name in other.names if name in names)} are not the sites of the "
            f"10-20 system that have those names in {other.source}. Read each kind of cap by "
            "itself, or rename the numbered channels."
        )
    return reasons


def odd_subjects(caps: Mapping[str, Sequence[Cap]]) -> dict[str, str]:
    """Find the subjects whose rare cap would cost everyone else channels, and say why.

    A cap is rare if one subject has it, or at most 5% of them. Where rare caps are the rule,
    no subject is odd.
    """
    montages = {subject: _shared(own) for subject, own in caps.items()}
    counts = Counter(montages.values())
    rare = max(1, _RARE_SHARE * len(caps))
    usual = [subject for subject, montage in montages.items() if counts[montage] > rare]
    if 2 * len(usual) <= len(caps):
        return {}
    expected = _shared([cap for subject in usual for cap in caps[subject]])
    reasons: dict[str, str] = {}
    for subject, own in caps.items():
        for cap in own:
            lost = [n for n in caps[usual[0]][0].names if n.casefold() in expected - cap.keys]
            if lost and expected & cap.keys:
                reasons[subject] = (
                    f"{cap.source} lacks channels {listing(lost, 20)}, which {len(usual)} other "
                    f"subjects have. {_RESTORE} To leave them out for all subjects, set `exclude` "
                    "or `channels`."
                )
            elif lost:
                reasons[subject] = _nothing_shared(cap, caps[usual[0]][0])
    return reasons


def shared_channels(caps: Sequence[Cap], *, restore: bool = False) -> tuple[str, ...]:
    """Return the channels that all files have and most trust, in the most frequent order.

    If the others will `restore` it, a channel need only be in most files.
    """
    counts = Counter(key for cap in caps for key in cap.keys)
    usual = {key for key, count in counts.items() if 2 * count > len(caps)}
    shared = usual if restore else _shared(caps)
    if not shared:
        text = _nothing_shared(min(caps, key=lambda c: len(c.keys & caps[0].keys)), caps[0])
        removed = f" Were channels removed? {_RESTORE}" if 2 * len(usual) > len(counts) else ""
        raise ValueError(text + removed)
    _compare_nets(caps)
    spelled: dict[str, str] = {}
    for order, _ in Counter(cap.names for cap in caps).most_common():
        for name in order:
            spelled.setdefault(name.casefold(), name)
    names = [name for key, name in spelled.items() if key in shared]
    if others := [name for key, name in spelled.items() if key not in shared]:
        kinds = {cap.keys: cap for cap in reversed(caps)}
        described = (
            f"{count} like {kinds[keys].source} with {len(keys)} channels"
            for keys, count in Counter(cap.keys for cap in caps).most_common()
        )
        text = (
            f"The files' caps differ ({listing(described)}). Kept the {len(names)} channels that "
            f"{'most' if restore else 'all'} share, and left out {listing(others, 30)}."
        )
        if restorable := usual - shared:
            text += f" Most files have {len(restorable)} of these. {_RESTORE}"
        remark(text)
    marks = Counter(name.casefold() for cap in caps for name in cap.bad)
    bad = [name for name in names if 2 * marks[name.casefold()] > len(caps)]
    if bad == names:
        raise ValueError(
            f"Most files mark all of {listing(names)} as bad. Check which channels the files mark "
            "as bad."
        )
    if bad:
        remark(
            "Left out %s for all subjects, because most files mark these channels as bad.",
            listing(bad, 30),
        )
    return tuple(name for name in names if name not in bad)


def common_rate(caps: Sequence[Cap]) -> float:
    """Return the lowest sampling rate, saying so if the files differ."""
    slowest = min(caps, key=lambda cap: cap.sfreq)
    if any(cap.sfreq != slowest.sfreq for cap in caps):
        text = f"All are resampled to the lowest, the {slowest.sfreq:g} Hz of {slowest.source}"
        remark(f"The files' rates differ. {text}. To use another sampling rate, set `sfreq`.")
    return slowest.sfreq


def _compare_nets(caps: Sequence[Cap]) -> None:
    examples = {cap.names: cap.source for cap in caps}
    sizes = {size: source for names, source in examples.items() if (size := net_size(names))}
    if sizes and max(sizes) > _OTHER_NET * min(sizes):
        raise ValueError(
            f"The electrodes of {sizes[min(sizes)]} are numbered up to {min(sizes)}, and those of "
            f"{sizes[max(sizes)]} up to {max(sizes)}. On caps of different sizes, the same number "
            "refers to different places on the scalp. Read each kind by itself. If the caps are "
            "the same, name the shared electrodes in the `channels` setting."
        )


def _shared(caps: Sequence[Cap]) -> frozenset[str]:
    return frozenset.intersection(*(cap.keys for cap in caps))


def _nothing_shared(cap: Cap, other: Cap) -> str:
    return (
        f"No channel is in every file: {cap.source} has {listing(cap.names, 4)}, but "
        f"{other.source} has {listing(other.names, 4)}. Read each kind of cap by itself, or name "
        "the channels of plain arrays with `source_channels`."
    )
