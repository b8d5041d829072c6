"""Finding the recordings in a study's folder, and the subject that each belongs to."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from .._utils.messages import remark
from .._utils.words import listing
from ..tables.ids import match_ids, possible_ids
from .formats.arrays import text_start
from .formats.bids import entities
from .formats.kinds import (
    ARRAY_EXTENSIONS,
    EXCHANGE_EXTENSIONS,
    EXTENSIONS,
    FOLDER_EXTENSIONS,
    TEXT_EXTENSIONS,
    extension,
    file_stem,
    first_bytes,
    is_compressed,
    members,
    packed_recording,
    subject_name,
    whole_of,
)
from .formats.vendors import data_file

_UNREAD = {
    "MNE has no reader of EEG for their format (export them as EDF)": (
        ".acq .avg .besa .data .e .easy .eea .egi .erd .muse .ncs .npz .nwb .ns2 .ns5 .raw "
        ".rec .sig .smr .trc .xdf .xdfz"
    ),
    "they are MEG or fNIRS (open any EEG in them with MNE)": ".con .ds .snirf .sqd",
    "such archives are not opened (unpack them)": ".7z .rar .tar .tgz .zst",
}
_DOCUMENTS = ".doc .docx .html .jpg .json .log .md .mp4 .nc .pdf .png .xls .xlsx .xml"
_SMALLEST = 10_000  # bytes


def _survey(paths: Sequence[Path], arrays: bool) -> tuple[list[Path], dict[str, list[Path]]]:
    """Return the recordings among some files, and those that are not read by their cause.

    Plain arrays without a rate count if `arrays` is true, or if there is nothing else.
    """
    kinds: dict[str, list[Path]] = defaultdict(list)
    unread: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        try:
            kinds[_kind(path)].append(path)
        except Exception as error:  # damaged archives fail in many ways
            cause = str(error).replace("it holds", "each holds")
            unread[f"they cannot be opened as one recording ({cause})"].append(path)
    found = kinds["recording"]
    if arrays or not found:
        found += kinds["array"]
        unread["they hold no signals"] = kinds["prose"]
    else:
        unread["they need a sampling rate in `source_sfreq`"] = kinds["array"]

    converted = {_key(p) for p in found if p.name.lower().endswith(EXCHANGE_EXTENSIONS)}
    unpacked = {_key(path) for path in found if not is_compressed(path)}
    for path in list(found):
        is_plain = arrays and path.suffix.lower() in ARRAY_EXTENSIONS
        if not (is_plain or path.name.lower().endswith(EXCHANGE_EXTENSIONS)) and (
            _key(path) in converted or (is_compressed(path) and _key(path) in unpacked)
        ):
            found.remove(path)
            unread["a file of the same name in another format is read"].append(path)

    taken = set(map(_key, found))
    for header in (path for path in found if path.suffix.lower() in (".vhdr", ".ahdr")):
        with suppress(ValueError, OSError):  # reported when its turn comes
            taken.add(_key(header.parent / data_file(header)))
    shapes = {_shape(path) for path in found}
    for path in kinds["other"] + ([] if "they hold no signals" in unread else kinds["prose"]):
        if _key(path) not in taken and (why := _why_unread(path, _shape(path) in shapes)):
            unread[why].append(path)
    return found, {cause: files for cause, files in unread.items() if files}


def _kind(path: Path) -> str:
    if extension(path):
        return "recording"
    name = packed_recording(path) if is_compressed(path) else path.name
    if name is None:
        return "other"
    if name.lower().endswith(TEXT_EXTENSIONS):
        if not (start := path.is_file() and text_start(path, name)):
            return "prose"
        return "recording" if start.shows_rate else "array"
    if name.lower().endswith(ARRAY_EXTENSIONS):
        return "array"
    return "recording" if is_compressed(path) else "other"


def _key(path: Path) -> tuple[Path, str]:
    stem = file_stem(path)
    return path.parent, (path.stem if stem == path.name else stem).lower()


def _shape(path: Path) -> str:
    return re.sub(r"\d+", "0", path.name.partition(".")[0].lower())


def _why_unread(path: Path, named_like_the_rest: bool) -> str | None:
    """Say why a file is not read, if it looks like a recording."""
    suffixes = {Path(name).suffix.lower() for name in members(path)}
    for cause, endings in _UNREAD.items():
        if suffixes & set(endings.split()):
            return cause
    if whole := whole_of(path):
        if whole.exists() or (path.suffix.lower() == ".dat" and not named_like_the_rest):
            return None
        return f"they lack their {whole.suffix} file, or are of a format that MNE cannot read"
    if re.match(rb"0 {7}\D|\xffBIOSEMI", first_bytes(path)):
        return "they start like EDF or BDF files but have another extension (rename them)"
    is_large = path.is_file() and path.stat().st_size > _SMALLEST
    if named_like_the_rest and is_large and not suffixes & set(_DOCUMENTS.split()):
        is_text = suffixes & set(TEXT_EXTENSIONS)
        return (
            "they hold no signals" if is_text else "their extension belongs to no known EEG format"
        )
    return None


_HIDDEN = (".", "~$", "$", "__MACOSX")
_NOT_THE_STUDY = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")
_OTHER_MODALITIES = ("anat", "beh", "emg", "func", "ieeg", "meg", "motion", "nirs")
_NOT_A_RECORDING = re.compile(
    r"[-_](annot|ave|bem|cov|eve|fwd|ica|inv|proj|sol|src|trans)\.fif(\.gz)?$"
    r"|_split-(?!0*1_)\d+_"
    r"|(^|_)(channels|electrodes|events|participants|scans|sessions)\.tsv$"
    r"|_(physio|physioevents|stim)\.tsv\.gz$",
    re.IGNORECASE,
)
_LATER_SPLIT = re.compile(r"(.+)-\d+(\.fif(?:\.gz)?)", re.IGNORECASE)
_SUBJECT_FOLDER = re.compile(
    r"sub-.+|(s|subj?|subject|p|pt|patient|participant|id)[-_ ]?\d+", re.IGNORECASE
)
_OCCASION = re.compile(r"(run|ses|session|visit|block|day|week|site|rest|eeg)[-_ ]?\d+")
_BIDS_KEYS = {"task": "task", "session": "ses", "run": "run"}
_ANY = "any"  # in place of a label, it confirms that subjects may differ in it
_DATE = re.compile(r"\d{6,}(t\d+)?")


def find_recordings(folder: Path, *, arrays: bool = False, table: Path | None = None) -> list[Path]:
    """List the EEG files at any depth of a folder, relative to it and in natural order.

    Plain arrays count if `arrays` is true, or if there is nothing else. `table` never does.
    """
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder. Give the folder with the EEG files.")
    paths = [path for path in _walk(folder) if not _NOT_A_RECORDING.search(path.name)]
    paths = [p for p in paths if not (table and p.resolve() == table.resolve())]
    found, unread = _survey([path for path in paths if not _is_later_split(path)], arrays)
    causes = [
        f"Not read, as {cause}: {listing([p.relative_to(folder) for p in files], len(files))}."
        for cause, files in unread.items()
    ]
    if not found:
        advice = (
            f"{folder} holds no EEG files ({listing(EXTENSIONS + ARRAY_EXTENSIONS, 30)}). Hidden "
            "folders, derivatives and sourcedata are read only if you name them as the folder."
        )
        raise FileNotFoundError(" ".join([advice, *causes]))
    for cause in causes:
        remark(cause)
    return sorted((path.relative_to(folder) for path in found), key=_natural)


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    visited = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        here = Path(parent)
        visited.add(here.resolve())
        skipped = _OTHER_MODALITIES if here.name.startswith(("sub-", "ses-")) else _NOT_THE_STUDY
        folders[:] = [
            name
            for name in sorted(folders)
            if not name.startswith(_HIDDEN)
            and name.lower() not in skipped
            and (here / name).resolve() not in visited
        ]
        whole = [name for name in folders if name.lower().endswith((*FOLDER_EXTENSIONS, ".ds"))]
        folders[:] = [name for name in folders if name not in whole]
        yield from (here / name for name in sorted(files + whole) if not name.startswith(_HIDDEN))


def _is_later_split(path: Path) -> bool:
    """Tell whether MNE reads this file as the continuation of another."""
    import mne

    match = _LATER_SPLIT.fullmatch(path.name)
    if not match or not (first := path.with_name(match[1] + match[2])).is_file():
        return False
    with suppress(Exception):  # a damaged first part is reported when its turn comes
        parts = mne.io.read_raw_fif(first, verbose="error").filenames
        return path.name in [Path(part).name for part in parts]
    return match[1].lower().endswith(("epo", "raw", "eeg"))


def _natural(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def select(
    paths: Sequence[Path],
    labels: Mapping[str, str | int | None],
    pattern: str | None,
    *,
    quiet: bool = False,
) -> list[Path]:
    """Keep the files that have the wanted task, session and run, and fit the pattern."""
    chosen = list(paths)
    for option, wanted in labels.items():
        if wanted in (None, _ANY):
            continue
        key = _BIDS_KEYS[option]
        found = {path: entities(path.as_posix()).get(key) for path in chosen}
        only = "1" if key == "run" else ""  # BIDS lets a single run go without a number
        label = _plain_label(str(wanted).removeprefix(f"{key}-"))
        chosen = [path for path in chosen if _plain_label(found[path] or only) == label]
        if not chosen:
            present = listing(sorted(set(filter(None, found.values()))), 20)
            raise ValueError(
                f"No file has {option} {wanted}. "
                + (f"Choose among {present}." if present else f"No file name has a {key}- label.")
            )
    if pattern is not None:
        fitting = [
            path
            for path in chosen
            if any(fnmatchcase(n.lower(), pattern.lower()) for n in (path.name, path.as_posix()))
        ]
        if not fitting:
            raise ValueError(
                f"No file fits the pattern {pattern}. The files are {listing(chosen)}."
            )
        chosen = fitting
    lost = {_named_subject(p) for p in paths} - {_named_subject(p) for p in chosen} - {None}
    if lost and not quiet:
        remark(
            "Left out these subjects, because no file of theirs was chosen: %s.",
            listing(sorted(map(str, lost)), 50),
        )
    return chosen


def _plain_label(label: str) -> str:
    return str(int(label)) if label.isdecimal() else label.lower()


def possible_owners(paths: Sequence[Path], ids: Sequence[str]) -> dict[Path, list[str]]:
    """List the ids that each file's name, or a folder above it, could stand for."""
    meanings = possible_ids({name for path in paths for name in _names(path)}, ids)
    return {
        path: sorted({who for name in _names(path) for who in meanings[name]}) for path in paths
    }


def without_subjects(
    paths: Sequence[Path], left_out: Sequence[str], ids: Sequence[str]
) -> list[Path]:
    """Drop the files of the subjects whom a subset of the table left out. It kept `ids`."""
    owners = possible_owners(paths, [*ids, *left_out])
    kept = [path for path in paths if not owners[path] or set(owners[path]) - set(left_out)]
    if paths and not kept:
        raise ValueError(f"No subject of the table's subset has a file: {listing(ids)}.")
    return kept


def files_by_subject(
    paths: Sequence[Path], ids: Sequence[str] | None, *, join: bool
) -> dict[str, list[Path]]:
    """Group files by the table's ids, or else by the names of files and folders."""
    if ids is None:
        stems = Counter(file_stem(path) for path in paths)
        owners = [_likely_subject(path, stems[file_stem(path)] == 1) for path in paths]
    else:
        owners = _table_subjects(paths, ids)
    files = defaultdict(list)
    for subject, path in zip(owners, paths, strict=True):
        files[subject].append(path)

    crowded = [subject for subject, own in files.items() if len(own) > 1]
    if crowded and not join:
        options = _varying(files[crowded[0]]) or "pattern, such as '*_rest.edf'"
        raise ValueError(
            f"Subject {crowded[0]} has several files ({listing(files[crowded[0]])})"
            + (f", and so have {listing(crowded[1:])}" if crowded[1:] else "")
            + f". Choose by {options}, or pool them with `several='join'`."
        )
    return dict(sorted(files.items()))


def check_occasions(
    files: Mapping[str, Sequence[Path]], labels: Mapping[str, str | int | None]
) -> None:
    """Refuse subjects who share no task, session or run, unless `labels` allows any."""
    for option, key in _BIDS_KEYS.items():
        subjects = defaultdict(list)
        for subject, paths in files.items():
            found = (entities(path.as_posix()).get(key) for path in paths)
            for label in {_plain_label(each or ("" if key == "task" else "1")) for each in found}:
                subjects[label].append(subject)
        most = max(map(len, subjects.values()), default=0)
        # A session may be named by its date, or otherwise be each subject's own.
        personal = all(map(_DATE.fullmatch, subjects)) or (most == 1 and len(files) > 2)
        if labels.get(option) == _ANY or (key == "ses" and personal):
            continue
        if most < sum(map(bool, files.values())):
            groups = [f"{key}-{label} for {listing(who, 3)}" for label, who in subjects.items()]
            raise ValueError(
                f"The subjects' files are of different {option}s: {'; '.join(groups[:5])}. Choose "
                f"one with `{option}`, which leaves out the subjects who lack it. If they are "
                f"all comparable, set `{option}={_ANY!r}`."
            )


def _varying(paths: Sequence[Path]) -> str:
    """Name the BIDS options that tell these files apart, with their labels."""
    options = []
    for option, key in _BIDS_KEYS.items():
        labels = dict.fromkeys(entities(path.as_posix()).get(key) for path in paths)
        if len(labels) > 1:
            options.append(f"{option} ({listing(filter(None, labels))})")
    return " and ".join(options)


def _names(path: Path) -> list[str]:
    """List a file's stem and the folders above it, the nearest first."""
    return [file_stem(path), *reversed(path.parent.parts)]


def _table_subjects(paths: Sequence[Path], ids: Sequence[str]) -> list[str]:
    """Find each file's id in its own name, or else in that of a folder above it."""
    meanings = possible_ids({name for path in paths for name in _names(path)}, ids)
    chosen = []
    for path in paths:
        known = [name for name in _names(path) if meanings[name]]
        if len({tuple(meanings[name]) for name in known}) > 1:
            raise ValueError(
                f"{path} could belong to subject "
                f"{' or '.join(meanings[name][0] for name in known)}. Move or rename it."
            )
        chosen.append(known[0] if known else path.as_posix())
    owners = match_ids(chosen, ids)
    return [owners[name] for name in chosen]


def _named_subject(path: Path) -> str | None:
    """Return the subject that a BIDS name or a subject's own folder declares, if any."""
    stem = file_stem(path)
    if subject_name(path) != stem:
        return subject_name(path)
    for name in reversed(path.parent.parts):
        starts_stem = re.match(rf"{re.escape(name)}(?![^\W_])", stem, re.IGNORECASE)
        if _SUBJECT_FOLDER.fullmatch(name) or (starts_stem and _is_like_an_id(name)):
            return name
    return None


def _likely_subject(path: Path, stem_is_unique: bool) -> str:
    """Name a file's subject without a table's help."""
    names = _names(path)
    fallback = names[0] if stem_is_unique else names[-1]
    return _named_subject(path) or next(filter(_is_like_an_id, names), fallback)


def _is_like_an_id(name: str) -> bool:
    return bool(re.search(r"\d", _OCCASION.sub("", name.lower())))
