"""Reading one recording, or a folder of them."""

from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from .._utils.messages import (
    keeping_remarks,
    logger,
    recording_warnings,
    remark_by_file,
)
from .._utils.words import listing
from ..tables.cells import refuse_strays
from ..tables.ids import find_column
from ..tables.reading import read_table
from ..tables.rows import LEFT_OUT
from .cleaning.full import require_extra
from .cleaning.preparation import prepare
from .discovery import find_recordings, select, without_subjects
from .formats.files import open_recording, subject_name
from .provenance import describe_losses
from .recording import Recording
from .settings import Preparation
from .subjects import (
    Conditions,
    check_conditions,
    choose_entries,
    read_entries,
)


def read_recording(
    source: str | PathLike[str] | Any,
    *,
    subject: str | None = None,
    group: Hashable | None = None,
    preparation: Preparation | None = None,
    **settings: Any,
) -> Recording:
    """Read one subject's EEG and prepare clean segments from it.

    The segments and channels that are left out are logged in one line, and are recorded in the
    result's ``provenance``.

    Parameters
    ----------
    source : path, mne.io.Raw or mne.Epochs
        An EDF, BDF, BrainVision, EEGLAB or FIF file, with any BIDS sidecars; a ``.npy``, ``.mat``
        or text file, whose sampling rate is given in ``source_sfreq``; or an MNE object, which is
        not modified. The epochs of an Epochs object become the segments.
    subject : str, optional
        The subject's name. By default, it is taken from the file's name.
    group : hashable, optional
        The subject's group in the model's hierarchy.
    preparation : Preparation, optional
        The settings to start from; by default, the standard ones.
    **settings
        Fields of `Preparation` to change, such as ``h_freq=30`` or ``max_segments=None``.

    Returns
    -------
    Recording
    """
    import mne

    preparation = _changed(preparation, settings)
    if isinstance(source, str | PathLike):
        source = Path(source).expanduser()
        name, subject = source.name, subject_name(source) if subject is None else subject
    elif isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
        name = type(source).__name__ + ("" if subject is None else f" of subject {subject}")
    else:
        raise TypeError(
            f"Cannot read a {type(source).__name__}. Give a path, or an MNE Raw or Epochs; "
            "for an array of segments, use Recording(data, sfreq, ch_names)."
        )
    try:
        with recording_warnings(ignore_others=True) as notes:
            eeg = open_recording(source, preparation) if isinstance(source, Path) else source
            recording = prepare(eeg, preparation, name).replace(subject=subject, group=group)
    finally:
        remark_by_file([(name, notes)])
    if losses := describe_losses([recording]):
        logger.warning(f"{name}: {losses}.")
    return recording


@keeping_remarks
def read_cohort(
    folder: str | PathLike[str],
    table: str | PathLike[str] | pd.DataFrame | Literal[False] | None = None,
    *,
    id_column: str | None = None,
    table_options: Mapping[str, Any] | None = None,
    group: str | None = None,
    task: str | None = None,
    session: str | int | None = None,
    run: str | int | None = None,
    pattern: str | None = None,
    conditions: Conditions | None = None,
    several: Literal["error", "join"] = "error",
    on_error: Literal["raise", "exclude"] = "raise",
    n_jobs: int | None = None,
    preparation: Preparation | None = None,
    verbose: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Read and prepare the recordings in a study's folder, one subject at a time.

    All recordings are brought to the same channels and sampling rate before they are re-referenced.
    Each recording's ``provenance.preparation`` states both, so it can be used to prepare a new
    patient's file in the same way. The subjects, segments and channels that are left out are logged
    in one line, and `preparation_report` lists them by subject.

    Parameters
    ----------
    folder : path
        A flat, nested or BIDS folder.
    table : path, DataFrame or False, optional
        The table of subjects, as for `read_table`. By default, the folder's ``participants.tsv`` is
        used if it exists. Pass False to use no table. The name of every file, or of a folder above
        it, must start with a subject's id.
    id_column : str, optional
        The table's column of ids. By default, it is chosen as in `read_table`.
    table_options : mapping, optional
        Further arguments for `read_table`, such as ``{"subset": "diagnosis=AD,FTD"}``.
    group : str, optional
        The table's column that sets ``Recording.group``. Never use an outcome that you intend to
        predict, because it would leak into the features.
    task, session, run : str, optional
        Read only the files with this BIDS label, as in ``sub-01_ses-1_task-rest_run-2_eeg.edf``.
        Subjects who share no label are refused. ``"any"`` confirms that they may differ.
    pattern : str, optional
        Read only the files whose name, or path within the folder, matches this pattern, such as
        ``"*_closed.edf"``.
    conditions : mapping, optional
        Read several EEG columns in place of ``"eeg"``. The mapping gives each condition's name and
        its ``task``, ``session``, ``run``, ``pattern`` or ``annotation``, as in
        ``{"closed": {"task": "closed"}, "open": {"task": "open"}}``. All conditions get the same
        channels. If a subject has no file for a condition, or is excluded from it by ``on_error``,
        that cell is None, and this is logged and reported.
    several : "error" or "join", default "error"
        What to do if a subject still has several files. With ``"join"``, the files are prepared
        separately and their segments are pooled.
    on_error : "raise" or "exclude", default "raise"
        What to do with a subject whose EEG is unusable. `preparation_report` lists excluded
        subjects with the reason, in its column ``excluded``.
    n_jobs : int, optional
        The number of subjects to read in parallel; -1 uses all cores. Fewer are read in parallel if
        they would not fit in memory.
    preparation : Preparation, optional
        The settings to start from; by default, the standard ones.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.
    **settings
        Fields of `Preparation` to change, such as ``h_freq=30`` or ``max_segments=None``.

    Returns
    -------
    DataFrame
        One row for each subject, indexed and sorted by the id as text. The Recordings are in the
        column ``"eeg"``, or in one column for each condition, and the table's columns follow. Its
        ``attrs["notes"]`` lists the warnings about the table and the files, as strings.
    """
    folder = Path(folder).expanduser()
    preparation = _changed(preparation, settings)
    if several not in ("error", "join"):
        raise ValueError(f"`several` must be 'error' or 'join', not {several!r}.")
    if on_error not in ("raise", "exclude"):
        raise ValueError(f"`on_error` must be 'raise' or 'exclude', not {on_error!r}.")
    if conditions is not None:
        check_conditions(conditions)
    table_path = Path(table).expanduser() if isinstance(table, str | PathLike) else None
    paths = find_recordings(folder, arrays=preparation.source_sfreq is not None, table=table_path)
    n_files = len(paths)
    occasion = {"task": task, "session": session, "run": run}
    paths = select(paths, occasion, pattern)
    rows = _subject_table(folder, table, {"id_column": id_column, **(table_options or {})})
    columns: dict[str, dict[str, Recording]] = {name: {} for name in conditions or ["eeg"]}
    if rows is not None and (taken := [name for name in columns if name in rows]):
        raise ValueError(
            f"The table has a column {taken[0]}, but that name is needed for the recordings. "
            "Rename the column."
        )
    groups = {}
    if group is not None:
        if rows is None:
            raise ValueError(
                f"There is no table from which to read the group column {group}. Give a table."
            )
        refuse_strays(labels := rows[find_column(rows.columns, group)])
        groups = labels.to_dict()
    ids = None if rows is None else list(rows.index)
    if rows is not None and LEFT_OUT in rows.attrs:
        paths = without_subjects(paths, rows.attrs[LEFT_OUT], list(rows.index))
    entries = choose_entries(paths, conditions, occasion, ids, join=several == "join")
    recordings, faults = read_entries(
        folder, entries, preparation, tolerant=on_error == "exclude", n_jobs=n_jobs, verbose=verbose
    )

    excluded = {}
    for key, (who, name, own, _) in entries.items():
        if key in recordings:
            columns[name][who] = recordings[key].replace(subject=who, group=groups.get(who))
        else:
            cell = {"subject": who, "condition": name} if conditions else {}
            source = ", ".join(path.as_posix() for path in own)
            excluded[key] = cell | {"source": source, "reason": faults[key]}
    index = pd.Index(sorted({entries[key].subject for key in recordings}), name="subject")
    cohort = pd.DataFrame(index=index) if rows is None else rows.reindex(index)
    for at, (name, column) in enumerate(columns.items()):
        if not column:
            reason = next(why["reason"] for why in excluded.values() if why["condition"] == name)
            raise ValueError(f"No subject is usable in condition {name}. For example: {reason}")
        cohort.insert(at, name, pd.Series(list(map(column.get, index)), index, dtype=object))
    tried = {entry.subject for entry in entries.values()}
    absent = [who for who in ids or () if who not in tried]
    cohort.attrs["found"] = {"files": n_files, "subjects": len(tried), "without_files": absent}
    if excluded:
        cohort.attrs["excluded"] = excluded
    if losses := describe_losses(cohort):
        logger.warning(f"{folder}: {losses}.")
    return cohort


def _changed(preparation: Preparation | None, settings: dict[str, Any]) -> Preparation:
    changed = Preparation.from_dict((preparation or Preparation()).to_dict() | settings)
    if changed.cleaning == "full":
        require_extra()
    return changed


def _subject_table(
    folder: Path,
    table: str | PathLike[str] | pd.DataFrame | Literal[False] | None,
    options: dict[str, Any],
) -> pd.DataFrame | None:
    if table is None and (folder / "participants.tsv").is_file():
        table = folder / "participants.tsv"
    if table is None or table is False:
        if asked := [f"`{name}={value}`" for name, value in options.items() if value is not None]:
            raise ValueError(f"There is no table for {listing(asked)} to apply to. Give one.")
        return None
    return read_table(table, **options)
