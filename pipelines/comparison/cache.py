"""Finished folds on disk, under a digest of their data and settings."""

import inspect
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import is_dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

import ressm_features
from ressm_features import Recording
from ressm_features._utils.atomic import write_files

from .parameters import versions

_LIBRARIES = ("ressm_features", "ressm_pipelines", "sklearn")


_NO_EFFECT = {"n_jobs", "verbose", "memory"}


class Cache:
    """Finished steps in a folder. With None as the folder, nothing is kept."""

    def __init__(self, folder: str | PathLike[str] | None, subfolder: str) -> None:
        self.folder = None if folder is None else Path(folder).expanduser() / subfolder
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)

    def load(self, name: str) -> Any:
        """Return what was saved under a name, or None if that is absent or cannot be read."""
        with suppress(Exception):  # a damaged pickle can raise nearly anything
            return self.folder and pickle.loads((self.folder / f"{name}.pickle").read_bytes())
        return None

    def save(self, name: str, value: Any) -> None:
        """Write a file that is either whole or absent, whenever the run is stopped."""
        if self.folder is not None:
            write_files({self.folder / f"{name}.pickle": pickle.dumps(value)})


def fingerprint(value: Any) -> str:
    """Digest a value by its content, whatever its layout in memory or its history."""
    return joblib.hash(_content(value), hash_name="sha1")


def run_fingerprint(inputs: Any) -> str:
    """Digest a run's inputs, the libraries' versions, and our source, which a checkout may edit."""
    roots = Path(ressm_features.__file__).parent, Path(__file__).parents[1]
    sources = [path.read_bytes() for root in roots for path in sorted(root.rglob("*.py"))]
    return fingerprint([inputs, versions(), b"".join(sources)])


def is_self_contained(value: Any) -> bool:
    """Tell whether plain parameters and the libraries' versions determine what a value does.

    A user's code does not qualify: it may be edited, or read globals, files and fitted models.
    """
    if isinstance(value, Mapping):
        return is_self_contained(list(value.values()))
    if isinstance(value, list | tuple) and not hasattr(value, "fit"):
        return all(map(is_self_contained, value))
    if value is None or isinstance(value, str | int | float | np.generic | np.ndarray):
        return True
    owner = value if inspect.isfunction(value) else type(value)
    if owner.__module__.partition(".")[0] not in _LIBRARIES or isinstance(value, FrozenEstimator):
        return False
    if inspect.isfunction(value):
        return "<" not in value.__qualname__  # a closure or a lambda is more than its name
    if is_dataclass(value):
        return is_self_contained(vars(value))
    return hasattr(value, "get_params") and is_self_contained(value.get_params(deep=False))


def _content(value: Any) -> Any:
    """Reduce a value to what decides a result: an estimator to its parameters, say."""
    if isinstance(value, Recording):
        history = value.provenance and repr(replace(value.provenance, source=""))
        value = [value.data, value.sfreq, value.ch_names, value.subject, value.group, history]
    elif isinstance(value, pd.DataFrame):
        value = [value.index.to_numpy(), *(column for _, column in value.items())]
    elif isinstance(value, pd.Series):
        value = [value.name, value.dtype, value.to_numpy()]
    elif isinstance(value, np.ndarray):
        value = list(value) if value.dtype == object else np.ascontiguousarray(value)
    elif isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, BaseEstimator):
        parameters = value.get_params(deep=False).items()
        value = [type(value), *(each for each in parameters if each[0] not in _NO_EFFECT)]
    elif hasattr(value, "get_data") and hasattr(value, "info"):  # MNE's may be a mere file name
        facts = [value.info[key] for key in ("sfreq", "ch_names", "bads", "highpass", "lowpass")]
        value = [value.get_data(verbose="error"), value.get_channel_types(), facts]
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    return repr(value) if isinstance(value, str | int | float) else joblib.hash(value, "sha1")
