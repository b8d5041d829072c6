"""The result of `contrast_eeg`, and its description in words."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import Message
from ressm_features.baselines.band_power import welch_spectrum
from ressm_features.recordings.inputs import as_recordings, common_channels

from ..comparison.parameters import Parameters
from ..display.text import p_value, paragraphs, wrap
from ..report.comparison import describe_feature_set
from ..report.page import Page, write_page
from ..report.spreadsheet import to_csv
from ..study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 10
_FREQUENCIES = (1.0, 45.0)


class Design(NamedTuple):
    """The arguments of `contrast_eeg`, as they were resolved."""

    term: str | None
    reference: Any  # None for a slope or a change
    covariates: list[str]  # with the site
    eeg: str
    baseline: str | None
    n_permutations: int
    n_people: int
    features: Parameters

    def describe(self, level: Any) -> str:
        """Say what an estimate is."""
        if self.term is None:
            return f"{self.eeg} minus {self.baseline}"
        return (
            f"per unit of {level}" if self.reference is None else f"{level} minus {self.reference}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class EEGContrast:
    """How the EEG differs. Print it for the findings, or show it in a notebook.

    Attributes
    ----------
    table : DataFrame
        A row for each ``feature`` and ``level``. The level is a group, the column of a slope, or
        the later condition. The ``estimate`` is in the feature's ``unit``, and for a slope it is
        per unit of the column. ``low`` and ``high`` are the limits of its 95% confidence interval,
        which is not adjusted. ``p_adjusted`` controls the family-wise error rate over all the rows.
    features : DataFrame
        Each feature's ``family``, ``meaning`` and ``unit``.
    spectra : DataFrame
        Each ``group``'s ``mean`` log₁₀ spectral density in V²/Hz at each ``frequency``, over the
        channels, with the limits ``low`` and ``high`` of its 95% interval. It is not adjusted.
    design : named tuple
        The term, its reference, the covariates and the number of people.
    notes : tuple of str
        The warnings about the data.
    """

    table: pd.DataFrame
    features: pd.DataFrame
    spectra: pd.DataFrame
    design: Design
    notes: tuple[Message, ...]

    @property
    def significant(self) -> pd.DataFrame:
        """The rows whose adjusted p-value is 0.05 or less, the strongest first."""
        rows = self.table[self.table["p_adjusted"] <= 0.05]
        strength = rows["estimate"].abs() / (rows["high"] - rows["low"])
        return rows.loc[strength.sort_values(ascending=False, kind="stable").index]

    def summary(self) -> str:
        """Say who was analysed, how many features differ, and which differs most clearly."""
        return wrap(paragraphs("contrast/summary.txt", result=self, design=self.design))

    def methods(self) -> str:
        """Describe the analysis in a paragraph for a paper."""
        facts = {"design": self.design, "features": describe_feature_set(self.design.features)}
        return " ".join(paragraphs("contrast/methods.txt", result=self, **facts))

    def plot(self, *, info: Any = None) -> "Figure":
        """Draw the spectra, a scalp map for each band, and any connections that differ.

        Parameters
        ----------
        info : mne.Info, optional
            The positions of channels outside the 10-05 system.
        """
        import matplotlib.pyplot as plt

        from .figures import panels

        parts = panels(self.table, self.spectra, self.design.describe, info)
        heights = [part.height for part in parts]
        figure = plt.figure(figsize=(10, sum(heights)), layout="constrained")
        for part, own in zip(
            parts,
            figure.subfigures(len(parts), height_ratios=heights, squeeze=False).flat,
            strict=True,
        ):
            part.draw(own)
        return figure

    def write_report(
        self, folder: str | PathLike[str], title: str = "Contrasts of the EEG"
    ) -> Path:
        """Write ``report.html``, its figures, ``contrasts.csv`` and ``group_spectra.csv``."""
        return write_page(self.add_to(Page(title)), Path(folder), self.files())

    def files(self) -> dict[str, str]:
        """Return the tables as CSV, by their files' names."""
        table = self.table.join(self.features[["family", "meaning"]], on="feature")
        return {"contrasts.csv": to_csv(table), "group_spectra.csv": to_csv(self.spectra)}

    def add_to(self, page: Page) -> Page:
        """Add the findings, the figures and the methods to a page, and return it."""
        from .figures import MOST_ARROWS, panels

        shown = self.significant[:_ROWS_SHOWN].assign(
            p_adjusted=lambda x: x["p_adjusted"].map(p_value)
        )
        names = {"low": "95% CI from", "high": "to", "p_adjusted": "adjusted p"}
        return page.add(
            "contrast/report.html",
            result=self,
            strongest=shown.rename(columns=names),
            panels=panels(self.table, self.spectra, self.design.describe, None),
            most_arrows=MOST_ARROWS,
        )

    def __repr__(self) -> str:
        strongest = self.significant[:_ROWS_SHOWN]
        rows = strongest.to_string(index=False, float_format="{:.3g}".format)
        return f"{self.summary()}\n{rows}" if len(strongest) else self.summary()

    def _repr_html_(self) -> str:
        return self.add_to(Page("Contrasts of the EEG")).fragment()


def mean_spectra(study: Study, groups: pd.Series | None) -> pd.DataFrame:
    """Average Welch's log spectra over each group's people, or without groups each condition's."""
    cells = study.eeg.iloc[:, -1] if groups is not None else study.eeg.melt()["value"]
    labels = np.repeat(study.eeg.columns, len(study.eeg)) if groups is None else groups.to_numpy()
    cohort = as_recordings(list(cells))
    channels, sfreq = common_channels(cohort), cohort.recordings[0].sfreq
    window = min(round(2 * max(sfreq, 64)), *(each.n_times for each in cohort.recordings))
    spectra = [welch_spectrum(each, channels, window, "") for each in cohort.recordings]
    densities = [np.log10(power.mean(axis=0)[1:] * window / sfreq) for _, power in spectra]
    table = pd.DataFrame(densities, columns=pd.Index(spectra[0][0][1:], name="frequency"))
    if sfreq > 2:
        table = table.loc[:, _FREQUENCIES[0] : _FREQUENCIES[1]]
    people = table.groupby([labels, np.resize(study.persons, len(table))], sort=False).mean()
    values = people.rename_axis(["group", "person"]).stack()
    found = values.groupby(["group", "frequency"], sort=False).agg(["mean", "sem", "count"])
    margins = stats.t.isf(0.025, found.pop("count") - 1) * found.pop("sem")
    return found.assign(low=found["mean"] - margins, high=found["mean"] + margins).reset_index()
