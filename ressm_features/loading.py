"""``load``: from a saved file to the fitted transformer."""

from os import PathLike
from typing import Any

from .baselines.markers import SpectralMarkers
from .full_rank.transformer import FullRankFeatures
from .model.transformer import RESSMFeatures
from .saving.container import read_estimator


def load(path: str | PathLike[str]) -> Any:
    """Read a model that a transformer's ``save`` or ``ressm fit`` wrote.

    Parameters
    ----------
    path : path
        The netCDF file. It holds only arrays and text, and loading it runs no code from the file.

    Returns
    -------
    RESSMFeatures, FullRankFeatures or SpectralMarkers
        The fitted model. It gives the same features as the one that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, or from a newer release.

    Examples
    --------
    >>> model = load("model.nc")  # doctest: +SKIP
    >>> patient = read_recording("new.edf", preparation=model.preparation_)  # doctest: +SKIP
    >>> model.transform([patient])  # doctest: +SKIP
    """
    return read_estimator(path, [RESSMFeatures, FullRankFeatures, SpectralMarkers])
