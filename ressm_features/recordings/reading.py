"""Reading one recording, or a folder of them."""

import dataclasses
from collections.abc import Hashable
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from tqdm.auto import tqdm

from .files import find_recordings, open_recording, subject_name
from .messages import listing, logger
from .preparation import prepare
from .provenance import describe_losses
from .recording import Recording
from .settings import Preparation
from .tables import match_files, read_table


def read_recording(
    source: str | PathLike[str] | Any,
    *,
    subject: str | None = None,
    group: Hashable | None = None,
    preparation: Preparation | None = None,
    **settings: Any,
) -> Recording:
    """Read one subject's EEG and prepare clean segments from it.

    Whatever is left out is logged in one line, and recorded in the result's ``provenance``.

    Parameters
    ----------
    source : path, mne.io.Raw or mne.Epochs
        An EDF, BDF, BrainVision, EEGLAB or FIF file, or an MNE object, which is left unchanged.
        Epochs keep their segments.
    subject : str, optional
        The subject's name; by default, the file's.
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
        path = Path(source)
        eeg, name = open_recording(path), path.name
        subject = subject_name(path) if subject is None else subject
    elif isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
        eeg, name = source, type(source).__name__
        name = name if subject is None else f"{name} of subject {subject}"
    else:
        raise TypeError(
            f"Cannot read a {type(source).__name__}. Give a path, or an MNE Raw or Epochs; "
            "for an array of segments, use Recording(data, sfreq, ch_names)."
        )
    recording = prepare(eeg, preparation, name).replace(subject=subject, group=group)
    if losses := describe_losses([recording]):
        logger.warning("%s: %s.", name, losses)
    return recording


def read_cohort(
    folder: str | PathLike[str],
    table: str | PathLike[str] | pd.DataFrame | Literal[False] | None = None,
    *,
    id_column: str | None = None,
    group: str | None = None,
    task: str | None = None,
    session: str | int | None = None,
    run: str | int | None = None,
    pattern: str | None = None,
    several: Literal["error", "join"] = "error",
    on_error: Literal["raise", "exclude"] = "raise",
    n_jobs: int | None = None,
    preparation: Preparation | None = None,
    verbose: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Read and prepare a folder with one EEG file per subject.

    Whatever is left out is logged in one line; `preparation_report` gives it by subject.

    Parameters
    ----------
    folder : path
        The folder. Subfolders are not read.
    table : path, DataFrame or False, optional
        A CSV or TSV table with one row per subject. By default, the folder's ``participants.tsv``
        if it has one; False for none. Every file's name must start with a subject's id.
    id_column : str, optional
        The table's column of ids. By default participant_id, subject, subject_id or the first.
    group : str, optional
        The table's column that sets ``Recording.group``. Never use an outcome that you mean to
        predict: it would leak into the features.
    task, session, run : str, optional
        Read only the files with this BIDS label, as in ``sub-01_ses-1_task-rest_run-2_eeg.edf``.
    pattern : str, optional
        Read only the files whose name, or path within the folder, fits this: ``"*_closed.edf"``.
    several : "error" or "join", default "error"
        What to do if a subject still has several files. Joined files are prepared one by one,
        and their segments pooled.
    on_error : "raise" or "exclude", default "raise"
        What to do with a subject whose EEG is unusable. `preparation_report` lists excluded
        subjects with the reason, in its column ``excluded``.
    n_jobs : int, optional
        The number of subjects to read at once; -1 for one on each core.
    preparation : Preparation, optional
        The settings to start from; by default, the standard ones.
    verbose : bool, default False
        Show a progress bar.
    **settings
        Fields of `Preparation` to change, such as ``h_freq=30`` or ``max_segments=None``.

    Returns
    -------
    DataFrame
        Indexed by subject and sorted by id, as text: the Recordings in ``"eeg"``, then
        the table's columns.
    """
    folder = Path(folder)
    preparation = _changed(preparation, settings)
    paths = find_recordings(folder)
    rows = _subject_table(folder, table, id_column)
    files = match_files(paths, None if rows is None else list(rows.index))
    subjects = pd.Index(list(files), name="subject")
    cohort = pd.DataFrame(index=subjects) if rows is None else rows.reindex(subjects)
    if "eeg" in cohort.columns:
        raise ValueError("The table has a column eeg, where the recordings go. Rename it.")
    if group is not None and group not in cohort.columns:
        raise ValueError(
            f"There is no column {group} to take groups from. Give a table that has it; the "
            f"columns at hand are: {listing(cohort.columns, 20) or 'none'}."
        )

    recordings = []
    with tqdm(files.items(), desc="Reading", unit="file", disable=not verbose) as progress:
        for subject, path in progress:
            recording = prepare(open_recording(path), preparation, path.name)
            label = None if group is None else cohort.at[subject, group]
            recordings.append(recording.replace(subject=subject, group=label))
    if losses := describe_losses(recordings):
        logger.warning("%s: %s.", folder, losses)
    cohort.insert(0, "eeg", pd.Series(recordings, index=subjects, dtype=object))
    return cohort


def _changed(preparation: Preparation | None, settings: dict[str, Any]) -> Preparation:
    known = [field.name for field in dataclasses.fields(Preparation)]
    if unknown := [name for name in settings if name not in known]:
        raise TypeError(f"Unknown setting {listing(unknown)}. Choose among {listing(known, 20)}.")
    return dataclasses.replace(preparation or Preparation(), **settings)


def _subject_table(
    folder: Path,
    table: str | PathLike[str] | pd.DataFrame | Literal[False] | None,
    id_column: str | None,
) -> pd.DataFrame | None:
    if table is None and (folder / "participants.tsv").is_file():
        table = folder / "participants.tsv"
    if table is None or table is False:
        if id_column is not None:
            raise ValueError(f"There is no table to take the ids in {id_column} from. Give one.")
        return None
    return read_table(table if isinstance(table, pd.DataFrame) else Path(table), id_column)
