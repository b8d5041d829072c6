"""The quality of the recordings."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..comparison.result import Comparison
from ..display import style
from ..display.style import select, short
from ..study.quality import FACTORS, Quality

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS, MAX_SITES = 12, 10
COUNTS = {"kept": "segments kept", "dropped": "segments dropped", "repaired": "channels repaired"}
RATIOS = {"amplitude": "amplitude", "muscle": "share of fast activity", "channel": "worst channel"}

_SOUND, _FLAGGED, _MEDIAN = "#8792a2", "#d55e00", "#1c2430"
_POWER = "power (dB)"
_PER_ROW, _NAME_WIDTH = 4, 20


def recordings_of(
    result: Comparison | Quality, eeg: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one EEG column's recordings, with whether each is ``flagged``, and their spectra."""
    quality = result.quality if isinstance(result, Comparison) else result
    if quality is None:
        raise ValueError("This comparison has no EEG recordings whose quality could be shown.")
    rows = select(quality.recordings, eeg=eeg)
    spectra = quality.spectra.loc[rows.index].dropna(axis=1, how="all")
    return rows.assign(flagged=rows["doubts"].map(bool)), spectra


def worst_first(rows: pd.DataFrame) -> pd.DataFrame:
    """Order by the number of flags, and then by how far the signals are beyond a limit."""
    excess = (rows[list(FACTORS)].apply(np.log).abs() / np.log(list(FACTORS.values()))).max(axis=1)
    # Within every limit, the flag is a plain fact such as a duplicate, and those come first.
    keys = rows.assign(count=rows["doubts"].map(len), excess=excess.where(excess > 1, np.inf))
    return keys.sort_values(["count", "excess"], ascending=False)


def varying_measures(rows: pd.DataFrame) -> list[str]:
    """Name the measures of quality in which the recordings differ."""
    return [name for name in COUNTS | RATIOS if rows[name].nunique() > 1]


def plot_cohort_spectra(
    result: Comparison | Quality, *, eeg: str | None = None, figure: "Figure | None" = None
) -> "Figure":
    """Draw the spectrum of every recording in the column `eeg`, and the median of each site."""
    rows, spectra = recordings_of(result, eeg)
    sites = rows["site"].value_counts().index[:MAX_SITES]
    with style.drawing(figure, 9, 3.2) as figure:
        axes = figure.subplots(1, 2 if len(sites) > 1 else 1, sharey=True, squeeze=False)[0]
        for flagged, colour, name in (False, _SOUND, "not flagged"), (True, _FLAGGED, "flagged"):
            if len(own := spectra[rows["flagged"] == flagged]):
                alpha = float(np.clip(4 / np.sqrt(len(own)), 0.1, 0.9))
                # Without antialiasing a thousand lines take few colours, and the image stays small.
                line = {"color": colour, "lw": 0.7, "antialiased": len(own) < 150}
                axes[0].plot(own.columns, own.to_numpy().T, alpha=alpha, **line)
                axes[0].plot([], [], color=colour, label=f"{name} ({len(own):,})")
        axes[0].plot(spectra.median(), color=_MEDIAN, lw=2, label="median")
        axes[0].set_ylabel(_POWER)
        axes[0].legend(ncols=3, loc=(0, 1))
        if len(sites) > 1:
            lines = [axes[1].plot(spectra[rows["site"] == name].median())[0] for name in sites]
            labels = [short(name, _NAME_WIDTH) for name in sites]
            axes[1].legend(lines, labels, fontsize=8, loc=(1.01, 0))
        for ax in axes:
            ax.set_xlabel("frequency (Hz)")
    return figure


def plot_flagged_spectra(
    result: Comparison | Quality, *, eeg: str | None = None, figure: "Figure | None" = None
) -> "Figure":
    """Draw up to 12 flagged recordings' spectra, over the cohort's median and middle 90%."""
    rows, spectra = recordings_of(result, eeg)
    shown = worst_first(rows[rows["flagged"] & spectra.notna().any(axis=1)])[:MAX_PANELS]
    if shown.empty:
        raise ValueError("No recording with a spectrum was flagged, so there is none to draw.")
    n_columns, n_rows = min(len(shown), _PER_ROW), ceil(len(shown) / _PER_ROW)
    low, middle, high = spectra.quantile([0.05, 0.5, 0.95]).to_numpy()
    with style.drawing(figure, 1 + 2 * n_columns, 0.5 + 1.5 * n_rows) as figure:
        for place, subject in enumerate(shown["subject"]):
            ax = figure.add_subplot(n_rows, n_columns, place + 1)
            ax.fill_between(spectra.columns, low, high, color=_SOUND, alpha=0.3, lw=0)
            ax.plot(spectra.columns, middle, color=_MEDIAN, lw=1)
            ax.plot(spectra.loc[shown.index].iloc[place], color=_FLAGGED)
            ax.set_title(short(subject, _NAME_WIDTH))
        figure.supxlabel("frequency (Hz)")
        figure.supylabel(_POWER)
    return figure


def plot_quality_measures(
    result: Comparison | Quality, *, eeg: str | None = None, figure: "Figure | None" = None
) -> "Figure":
    """Draw a histogram of each measure of quality, with the flagged recordings in orange."""
    from matplotlib.ticker import MaxNLocator

    rows, _ = recordings_of(result, eeg)
    if not (varied := varying_measures(rows)):
        raise ValueError("The recordings differ in no measure of quality, so there is no figure.")
    n_columns = len(varied) if len(varied) <= _PER_ROW else 3
    n_rows = ceil(len(varied) / n_columns)
    with style.drawing(figure, min(9, 3 * n_columns), 1.9 * n_rows) as figure:
        for place, name in enumerate(varied):
            ax, values = figure.add_subplot(n_rows, n_columns, place + 1), rows[name].dropna()
            if name in RATIOS:
                values = values.apply(np.log2)
                reach = max(values.abs().max(), 1) * 1.05
                edges = np.linspace(-reach, reach, 32)
                ax.xaxis.set_major_formatter(lambda x, _: f"×{2.0**x:.3g}")
            else:
                step = (values.max() - values.min()) // 30 + 1
                edges = np.arange(values.min() - 0.5, values.max() + step, step)
            flagged = rows.loc[values.index, "flagged"]
            parts = [values[flagged], values[~flagged]]
            ax.hist(parts, edges.tolist(), stacked=True, color=[_FLAGGED, _SOUND])
            # One recording among a thousand would be too low a bar to see.
            ax.plot(parts[0], 0 * parts[0], "|", color=_FLAGGED, clip_on=False, in_layout=False)
            for axis in ax.xaxis, ax.yaxis:
                axis.set_major_locator(MaxNLocator(4, integer=True))
            ax.set(xlabel=(COUNTS | RATIOS)[name], ylabel="" if place % n_columns else "recordings")
    return figure
