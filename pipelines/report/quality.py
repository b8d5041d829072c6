"""The part of a report on the quality of the recordings."""

import pandas as pd

from ressm_features._utils.words import in_words
from ressm_features.recordings.settings import Preparation

from ..comparison.result import Comparison
from ..plots import quality as plots
from ..study.quality import CORRELATION_FACTOR, FACTORS, LIMIT, MAX_REPAIRED, MIN_PEERS, Quality
from .page import Page

_MAX_ROWS = 25


def add_quality(page: Page, result: Comparison) -> None:
    """Add the section on data quality, unless the result has no summary of its recordings."""
    if result.quality is not None:
        page.heading("Data quality")
        describe_quality(page, result.quality)


def describe_quality(page: Page, quality: Quality, site: str = "site") -> None:
    """Name the flagged recordings, and show all recordings. `site` is the word for a site."""
    table = quality.recordings
    several = table["eeg"].nunique() > 1
    _name_flagged(page, table, site, several=several)
    if table["rate_assumed"].any():
        page.notice(
            f"Bare arrays do not tell their sampling rate, so {Preparation.sfreq:g} Hz is assumed "
            "below. Pass Recordings to get true frequencies."
        )
    for eeg in table["eeg"].unique():
        if several:
            page.heading(f"Recordings: {eeg}", 3)
        _figures(page, quality, eeg, site, str(eeg) * several)
    page.paragraph(
        f"Each recording is compared with the others of its {site}, or with all recordings if "
        f"those are fewer than {MIN_PEERS}. It is flagged if it lies more than {LIMIT:g} robust "
        f"standard deviations from their median, and also differs from that median by a factor of "
        f"{FACTORS['amplitude']:g} in amplitude, of {FACTORS['channel']:g} in one channel's "
        f"relative amplitude, of {FACTORS['muscle']:g} in its share of activity from 25 Hz up, or "
        f"of {CORRELATION_FACTOR:g} in how unusual the correlations between its channels are. It "
        "is also flagged if it has less than a third of the median number of segments, if more "
        f"than half of its segments were dropped or more than {MAX_REPAIRED:.0%} of its channels "
        "repaired, if it duplicates another recording, or if a RESSM was run and fits it poorly. A "
        "fault that most recordings share is not detected."
    )


def _name_flagged(page: Page, table: pd.DataFrame, site: str, *, several: bool) -> None:
    rows = plots.worst_first(table[table["doubts"].map(bool)])
    if len(table) == 1:
        page.paragraph(f"The recording was {'not ' * rows.empty}flagged.")
    elif rows.empty:
        page.paragraph(f"None of the {len(table):,} recordings was flagged.")
    else:
        page.paragraph(
            f"{len(rows)} of the {len(table):,} recordings {'were' if len(rows) > 1 else 'was'} "
            "flagged. No subject was excluded for this reason. Inspect these files, and decide "
            "about them without looking at their outcomes."
        )
    if len(rows):
        columns = {"subject": rows["subject"]}
        if several:
            columns["recording"] = rows["eeg"]
        if table["site"].nunique() > 1:
            columns[site] = rows["site"]
        named = pd.DataFrame(columns | {"reason": rows["doubts"].map(" ".join)})
        page.table(named[:_MAX_ROWS])
        if len(rest := named[_MAX_ROWS:]):
            with page.collapsed(f"{len(rest)} more"):
                page.table(rest)
    if table["amplitude"].isna().all():
        page.notice(f"Comparing signals with one another needs {MIN_PEERS} usable recordings.")


def _figures(page: Page, quality: Quality, eeg: str, site: str, suffix: str) -> None:
    rows, spectra = plots.recordings_of(quality, eeg)
    n_sites = rows["site"].nunique()
    if not spectra.empty:
        caption = "Every subject's spectrum, as the mean over channels in the recordings' own unit."
        if n_sites > 1:
            which = f", for the {plots.MAX_SITES} largest" * (n_sites > plots.MAX_SITES)
            caption += f" On the right are the medians by {site}{which}."
        with page.figure(caption, name=("cohort-spectra", suffix)) as figure:
            plots.plot_cohort_spectra(quality, eeg=eeg, figure=figure)
    if count := int((rows["flagged"] & spectra.notna().any(axis=1)).sum()):
        which = f"first {plots.MAX_PANELS} flagged" if count > plots.MAX_PANELS else "flagged"
        caption = f"The spectra of the {which} recordings, over the median and the middle 90%."
        with page.figure(caption, name=("flagged-spectra", suffix)) as figure:
            plots.plot_flagged_spectra(quality, eeg=eeg, figure=figure)
    counts = {text: rows[name].dropna().unique() for name, text in plots.COUNTS.items()}
    if same := [f"{values[0]:.0f} {text}" for text, values in counts.items() if len(values) == 1]:
        page.paragraph(f"Every recording has {in_words(same)}.")
    if varied := plots.varying_measures(rows):
        caption = "Histograms of the measures of quality, with the flagged recordings in orange."
        caption += " A × marks a multiple of the median." * bool(plots.RATIOS.keys() & varied)
        with page.figure(caption, name=("quality-measures", suffix)) as figure:
            plots.plot_quality_measures(quality, eeg=eeg, figure=figure)
    if n_sites > 1:
        _sites(page, rows, spectra, site)


def _sites(page: Page, rows: pd.DataFrame, spectra: pd.DataFrame, site: str) -> None:
    level = (spectra - spectra.median()).mean(axis=1).astype(float)
    groups = rows.assign(level=10 ** (level / 20)).groupby("site")
    table = {
        "recordings": groups.size(),
        "flagged": groups["flagged"].sum(),
        "segments kept": groups["kept"].median().round().astype(int),
        "with repairs": (rows["repaired"] > 0).groupby(rows["site"]).sum(),
        "amplitude": groups["level"].median(),
    }
    if rows["repaired"].isna().all():
        del table["with repairs"]
    page.table(
        pd.DataFrame(table).rename_axis(site).reset_index(),
        "Segments and amplitudes are medians, and the amplitude is a multiple of the cohort's.",
    )
