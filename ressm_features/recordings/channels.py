"""What a channel's label says, and choosing a recording's channels by it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import takewhile
from string import ascii_lowercase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._utils.messages import warn
from .._utils.words import listing, repeated

_DECORATION = re.compile(
    r"^EEG[\s_:-]+(?=\S)(?!\d+$)|[\s_-]+(REF|LE|AR|AVG?|CAR)$|\.+$", re.IGNORECASE
)
_PREFIX = re.compile(r"^(RAW|EEG)[\s._]*", re.IGNORECASE)
_ELECTRODE = r"(FP|AF[PF]?|FF[CT]|FCC?|FTT?|CCP|TTP|CPP?|TPP?|PPO|POO?|OI|F|C|T|P|O|I)(Z|\d{1,2}H?)"
_TEN_FIVE = re.compile(_ELECTRODE, re.IGNORECASE | re.ASCII)
_DERIVATION = re.compile(rf"{_ELECTRODE}(-\w+)?", re.IGNORECASE)
_PAIR = re.compile(r"(\w+?)\s*[-–:/_ ]\s*(\S.*)")
_NUMBERED = re.compile(r"(.*?)[\s_-]*(\d{1,4})")
_EQUIDISTANT = re.compile(r"(\d\d?)(?:Z|[LR][A-HLR]?)|(?:Z|[LR][A-HLR]?)(\d\d?)", re.IGNORECASE)
_EARS = r"[AM][12]([-+/]?[AM]?[12])?|[LR]PA|[LR]M|[LR]?EAR.*|.*MAST.*"
_EAR = re.compile(rf"\(?({_EARS}|AA|LINKED.*)(\)(/2)?)?", re.IGNORECASE)
_NOT_SCALP = re.compile(
    r"[AM][12]([-+/]?[AM][12])?|[LR]PA|[LR]M|[LR]?EAR.*|.*MAST.*|NAS|NZ|[PS][GP][12]"  # ears, nose
    r"|[LR]OC(-.*)?|[LIS]O[12]|H[LR]|V[AB]|EYE.*|.*(EOG|[VH]EO).*"  # eyes
    r"|.*(ECG|EKG|EMG|EXG(?!.CHANNEL)).*|IBI|(CHIN|LEG|PULSE|PLETH|PPG|HEART).*"  # heart, muscles
    r"|(RESP|S[AP]O2|GSR|EDA|TEMP|SNOR|AIRFLOW|FLOW|THOR|CHEST|ABD|ERG|ACC|GYRO).*"  # other sensors
    r"|(V|RE)?REF|GND|CMS|DRL|[XYZ]|ND|(DC|BIP)\s?\d+|POL\s.*|[-.]*|-+\d+|BURSTS|SUPPR"  # amplifier
    r"|(STATUS|STI|TRIG|EVENT|MARK|PHOTIC|AUX|MISC|TIME|SAMPLE|INDEX|COUNTER|BATTERY).*",
    re.IGNORECASE,
)
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
#: The names that EGI gives to the reference electrode of its nets, in lower case.
VERTEX = ("vref", "vertex reference")
_COMMON_SHARE = 0.75
_FEW = 3
_HIGHEST_SITE = 16  # no extension of the 10-20 system has a higher number
_SERIES = ("", "a", "e", "eeg", "ch", "chan", "channel", "equidistant")
_WHOLE_SHARE = 0.9


def standard_name(label: str) -> str:
    """Spell a channel's label as the 10-05 system does; leave other names as they are.

    Examples
    --------
    >>> [standard_name(label) for label in ["EEG FP1-REF", "Cz..", "E12", "Fp1-F7"]]
    ['Fp1', 'Cz', 'E12', 'Fp1-F7']
    """
    name = label.strip()
    while (bare := _DECORATION.sub("", name).strip()) and bare != name:
        name = bare
    if not _TEN_FIVE.fullmatch(name):
        return name
    return name.upper().replace("FP", "Fp").replace("Z", "z").replace("H", "h")


def standard_names(labels: Sequence[str]) -> list[str]:
    """Spell a cap's labels in the standard way, with T3 to T6 as T7, T8, P7 and P8.

    An old name stays if the cap also has the new one, as it then means another electrode.
    """
    names = [standard_name(_without_running_number(label, labels)) for label in labels]
    renamed = {old: new for old, new in OLD_NAMES.items() if new not in names}
    return [renamed.get(name, name) for name in names]


def _without_running_number(label: str, labels: Sequence[str]) -> str:
    """Undo the -0, -1, ... with which MNE tells apart channels that a file labels alike."""
    stem, _, number = label.rpartition("-")
    is_numbered = number.isdecimal() and f"{stem}-0" in labels and f"{stem}-1" in labels
    return stem if is_numbered and _DERIVATION.fullmatch(standard_name(stem)) else label


def electrodes(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split a cap's labels into electrodes and references, which are empty where none is named.

    A reference is an ear, or one of at most two electrodes that most channels are measured
    against. Other pairs are bipolar and stay whole, as do two channels of one electrode.

    Examples
    --------
    >>> electrodes(["EEG C3-M2", "EEG T4-M1", "RAW_AF7"])
    (['C3', 'T8', 'AF7'], ['M2', 'M1', ''])
    >>> electrodes(["Fp1-F7", "F7-T3"])
    (['Fp1-F7', 'F7-T3'], ['', ''])
    """
    names = standard_names(labels)
    for row, name in enumerate(names):
        bare = standard_name(_PREFIX.sub("", name))
        if _DERIVATION.fullmatch(bare) and bare not in names:
            names[row] = bare
    pairs = {row: pair for row, name in enumerate(names) if (pair := _pair(name))}
    counts = Counter(second for first, second in pairs.values() if is_scalp(first))
    common = {name for name, count in counts.most_common(2) if count > 1}
    common |= {name for name in counts if _EAR.fullmatch(name)}
    references = [""] * len(names)
    if sum(counts[name] for name in common) >= _COMMON_SHARE * counts.total():
        pairs = {row: pair for row, pair in pairs.items() if pair[1] in common}
        taken = Counter([*names, *(first for first, _ in pairs.values())])
        for row, (first, second) in pairs.items():
            if first not in names:
                references[row] = second
                names[row] = first if taken[first] == 1 else names[row]
    return standard_names(names), references


def _pair(name: str) -> tuple[str, str] | None:
    """Split the name of an electrode that is measured against something else."""
    if not (match := _PAIR.fullmatch(name)):
        return None
    first, second = standard_name(match[1]), standard_name(match[2])
    is_numbered = _number(first) and (_TEN_FIVE.fullmatch(second) or _EAR.fullmatch(second))
    return (first, second) if _TEN_FIVE.fullmatch(first) or is_numbered else None


def is_scalp(label: str) -> bool:
    """Tell whether a label can be a scalp electrode: it is no ear, eye, heart or trigger lead."""
    return not _NOT_SCALP.fullmatch(standard_name(label))


def is_bipolar(name: str) -> bool:
    """Tell whether a standard name is the difference of two scalp electrodes, as Fp1-F7 is."""
    return all(map(_TEN_FIVE.fullmatch, _pair(name) or [""]))


def recognised(names: Sequence[str], references: Sequence[str]) -> set[str]:
    """Find the names that belong to a known kind of cap, given the result of `electrodes`."""
    families = _series(n for n in names if is_scalp(n) or re.fullmatch(r"(?i)[am]\d", n))
    for stem in ("a", "m"):  # A1 and A2 are the ears, unless the numbers go on
        if max(families[stem].values(), default=0) <= 2:
            del families[stem]
    # BioSemi numbers its electrodes in banks from A1, and C3 is then no 10-05 name.
    banks = [families.pop(stem) for stem in takewhile(families.__contains__, ascii_lowercase)]
    families["a"] = {name: number for bank in banks for name, number in bank.items()}
    named = {
        name
        for name, reference in zip(names, references, strict=True)
        if name not in families["a"]
        and is_scalp(name)
        and (_is_named(name) or (reference and _pair(name)))
    }
    bipolar = {name for name in names if is_bipolar(name)} - named
    if bipolar and len(bipolar) >= len(named):
        with_ear = {n for n in names if any(map(_TEN_FIVE.fullmatch, _pair(n) or []))}
        return named | bipolar | {n for n in with_ear if any(map(_EAR.fullmatch, _pair(n) or []))}

    # Spare inputs are numbered too, but are fewer than a cap's named electrodes, or follow them.
    nets = [
        set(family) - named
        for stem, family in families.items()
        if family
        and (stem in _SERIES or not named)
        and (len(named) <= _FEW or min(family.values()) <= _FEW)
    ]
    largest = max(map(len, nets), default=0)
    numbered = {name for net in nets if 2 * len(net) > largest for name in net}
    unknown = {name for name in names if is_scalp(name)} - named - numbered
    if largest > len(named) and (named or largest > 2 or len(numbered) > len(unknown)):
        return named | numbered | {name for name in names if name.casefold() in VERTEX}
    for cap in builtin_caps().values() if unknown | numbered else ():
        if len(own := {name for name in names if name.lower() in cap}) > _WHOLE_SHARE * len(cap):
            named |= set(filter(is_scalp, own))
    return named


def _series(names: Iterable[str]) -> dict[str, dict[str, int]]:
    """Sort the numbered names by what precedes the number, and give each its number."""
    series: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if number := _number(name):
            series[number[0]][name] = number[1]
    return series


def _highest_numbers(series: dict[str, dict[str, int]]) -> tuple[dict[str, int], list[str]]:
    """Return each series' highest number, and the letters that are banks of a BioSemi cap."""
    highest = {stem: max(numbers.values()) for stem, numbers in series.items()}
    return highest, list(takewhile(lambda stem: highest.get(stem, 0) > 2, ascii_lowercase))


def numbered_lookalikes(labels: Sequence[str]) -> set[str]:
    """Find the names that look like 10-05 sites, but only count the electrodes of a numbered cap.

    Examples
    --------
    >>> sorted(numbered_lookalikes(["A1", "A3", "B1", "B3", "C1", "C3", "Cz"]))
    ['C1', 'C3']
    """
    series = _series(electrodes(labels)[0])
    highest, banks = _highest_numbers(series)
    numbered = [stem for stem in series if stem in banks or highest[stem] > _HIGHEST_SITE]
    return {name for stem in numbered for name in series[stem] if _TEN_FIVE.fullmatch(name)}


def net_size(names: Sequence[str]) -> int:
    """Return the highest electrode number of an EGI net or a BioSemi cap, or else 0."""
    highest, banks = _highest_numbers(_series(names))
    return sum(highest[stem] for stem in banks) or highest.get("e", 0)


def _number(name: str) -> tuple[str, int] | None:
    """Split a name such as E12, or ANT's 2LB, into its series and its number."""
    if match := _EQUIDISTANT.fullmatch(name):
        return "equidistant", int(match[1] or match[2])
    match = _NUMBERED.fullmatch(name)
    return (match[1].casefold(), int(match[2])) if match else None


def _is_named(name: str) -> bool:
    """Tell whether a name says where on the scalp its electrode lies."""
    if _TEN_FIVE.fullmatch(name) or name.upper() in ("CB1", "CB2"):  # Neuroscan's lowest pair
        return True
    is_serial = re.fullmatch(r"(EEG|[A-H])?\d+", name, re.IGNORECASE)
    return not is_serial and any(name.lower() in cap for cap in builtin_caps().values())


@cache
def builtin_caps() -> dict[str, dict[str, NDArray]]:
    """Return the positions in each of MNE's EEG montages, by lower-case name."""
    from mne.channels import get_builtin_montages, make_standard_montage

    kinds = [kind for kind in get_builtin_montages() if not kind.startswith("artinis")]  # fNIRS
    caps = {kind: make_standard_montage(kind).get_positions()["ch_pos"] for kind in kinds}
    return {kind: {name.lower(): xyz for name, xyz in cap.items()} for kind, cap in caps.items()}


class MissingChannelsError(ValueError):
    """The recording `source` lacks the channels `missing`, and has those that are `available`."""

    def __init__(self, source: str, missing: Sequence[str], available: Sequence[str]) -> None:
        super().__init__(source, missing, available)
        self.source, self.missing, self.available = source, tuple(missing), tuple(available)

    def __str__(self) -> str:
        bipolar = sum(map(is_bipolar, self.available)) > len(self.available) / 2
        return (
            f"{self.source} lacks channels {listing(self.missing)}. "
            + ("It is a bipolar montage. " if bipolar else "")
            + f"Choose among {listing(self.available, 20)}."
        )


def pick_channels(
    info: Any,
    who: str,
    channels: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    *,
    keep_bad: bool = False,
) -> dict[str, int]:
    """Choose channels from an MNE recording.

    Parameters
    ----------
    info : mne.Info
        The recording's description.
    who : str
        Names the recording in errors.
    channels : sequence of str, optional
        The channels wanted, in any spelling. By default, the scalp EEG not marked bad.
    exclude : sequence of str
        Channels not wanted, in any spelling.
    keep_bad : bool, default False
        Let the default choice include channels marked bad, for a caller that repairs them.

    Returns
    -------
    dict
        The row of each chosen channel, by its standard name.
    """
    labels = info["ch_names"]
    names, references = electrodes(labels)
    if channels is None:
        rows = _scalp_rows(info, names, references)
        rows = [row for row in rows if keep_bad or labels[row] not in info["bads"]]
    else:
        found = _find(labels, channels)
        if missing := [label for label in channels if not found[label]]:
            raise MissingChannelsError(who, missing, names)
        chosen = [pair for label in channels for pair in found[label].items()]
        rows, wanted = [row for row, _ in chosen], [name for _, name in chosen]
        names = [dict(chosen).get(row, name) for row, name in enumerate(names)]
        if all(map(_TEN_FIVE.fullmatch, wanted)) and (
            clashing := (numbered_lookalikes(labels) - numbered_lookalikes(wanted)) & set(wanted)
        ):
            raise ValueError(
                f"{who} numbers its electrodes, so its {listing(sorted(clashing))} are not the "
                "sites of the 10-20 system that have those names. Rename the channels first."
            )

    # An exact label singles out one of two channels that share a name.
    unwanted = {
        row
        for label, alike in _find(labels, exclude).items()
        for row in ([labels.index(label)] if label in labels else alike)
    }
    rows = [row for row in rows if row not in unwanted]
    if not rows:
        raise ValueError(
            f"{who} has no scalp EEG channels left among {listing(labels)}. Name the ones to use "
            "with the `channels` setting."
        )
    if twice := repeated(names[row] for row in rows):
        alike = listing(labels[row] for row in rows if names[row] in twice)
        raise ValueError(
            f"{who} has more than one channel for {listing(twice)}: the duplicate labels are "
            f"{alike}. List the unwanted ones in the `exclude` setting."
        )
    return {names[row]: row for row in rows}


def absent_channels(info: Any, channels: Sequence[str], exclude: Sequence[str]) -> list[str]:
    """Return those of `channels` that a recording lacks and that are not excluded."""
    excluded = {row for rows in _find(channels, exclude).values() for row in rows}
    found = _find(info["ch_names"], channels)
    return [label for row, label in enumerate(channels) if not (found[label] or row in excluded)]


def _find(labels: Sequence[str], wanted: Sequence[str]) -> dict[str, dict[int, str]]:
    """Find the rows that each wanted label means, with the name that it gives them.

    Fp1-CPz answers to both Fp1-CPz and Fp1, and takes the name that was asked for.
    """
    spellings = standard_names(labels), electrodes(labels)[0]

    def rows_named(label: str) -> dict[int, str]:
        name = standard_name(label)
        for names in spellings:
            for key in (name, OLD_NAMES.get(name, name)):
                if rows := {n: key for n, own in enumerate(names) if own.lower() == key.lower()}:
                    return rows
        return {row: spellings[0][row] for row, own in enumerate(labels) if own == label}

    return {label: rows_named(label) for label in wanted}


def _scalp_rows(info: Any, names: Sequence[str], references: Sequence[str]) -> list[int]:
    """Find the channels typed as EEG that a known cap or a position puts on the scalp."""
    typed = [row for row, kind in enumerate(info.get_channel_types()) if kind == "eeg"]
    known = recognised([names[row] for row in typed], [references[row] for row in typed])
    possible = [row for row in typed if is_scalp(names[row])]
    for row in typed:
        place = info["chs"][row]["loc"][:3]
        is_placed = np.isfinite(place).all() and place.any()
        if is_placed and (row in possible or names[row].casefold() in (*VERTEX, "ref")):
            known.add(names[row])
    if possible and not known:
        warn(
            "None of the channel labels belongs to a known cap, so "
            f"{listing(names[row] for row in possible)} were all taken as scalp EEG. Name the "
            "scalp channels with the `channels` setting."
        )
        return possible
    return [row for row in typed if names[row] in known]


_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}


def volts_per(unit: str) -> float | None:
    """Return the size of a unit in volts, or None if it is no voltage."""
    return _VOLTS.get(plain_unit(unit))


_SITE = re.compile(
    r"(EEG[ ._-]*)?(Fp|AF|F[CT]?|CP?|TP?|PO?|O|I)(z|10|[1-9])(?![a-z0-9])", re.IGNORECASE
)


def plain_unit(unit: str) -> str:
    """Spell a voltage as V, mV, uV or nV, and leave any other unit as it is.

    Examples
    --------
    >>> [plain_unit(unit) for unit in ["µV", "UV", "mVolt", "mmHg"]]
    ['uV', 'uV', 'mV', 'mmHg']
    """
    # A wrong encoding garbles the micro sign. EDF has room for only eight letters of "microvolts".
    spelled = re.sub(r"^([^ -~]+\s?|\?+|micro)", "u", unit.strip().lower()).replace("milli", "m")
    match = re.fullmatch(r"([mun]?)v(o|ol|olts?)?", spelled)
    return f"{match[1]}V" if match else unit


def names_a_site(label: str) -> bool:
    """Tell whether a label starts with a site of the 10-10 system."""
    return bool(_SITE.match(label))
