"""Finished folds on disk, under a digest of their data and settings."""

import inspect
import pickle
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from functools import cache
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

import ressm_features
from ressm_features import Recording
from ressm_features._utils.atomic import write_files
from ressm_features._utils.messages import logger
from ressm_features._utils.parameters import resolve_seed

_DIGEST_SIZE = 32  # bytes
_LIBRARIES = ("ressm_features", "ressm_pipelines", "sklearn")


class Cache:
    """The files of one run, in a subfolder named by its data and settings.

    Parameters
    ----------
    folder : path or None
        With None, nothing is kept.
    key : str
        Names the subfolder.
    """

    def __init__(self, folder: str | PathLike[str] | None, key: str) -> None:
        self.folder = None if folder is None else Path(folder).expanduser() / key
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)

    def lasting_seed(self) -> int:
        """Draw a seed, unless an earlier run on the same data and settings did."""
        if (seed := self.load("seed")) is None:
            self.save("seed", seed := resolve_seed(None))
        return seed

    def load(self, name: str) -> Any:
        """Return what was saved under a name, or None if that is absent or damaged."""
        if self.folder is None or not (path := self.folder / f"{name}.pickle").exists():
            return None
        try:
            content = path.read_bytes()
            if sha256(content[:-_DIGEST_SIZE]).digest() != content[-_DIGEST_SIZE:]:
                raise ValueError("its checksum is wrong")
            return pickle.loads(content)  # which stops before the checksum
        except Exception as error:  # a damaged pickle can raise nearly anything
            logger.warning("Computing %s again, as it cannot be read: %r.", path, error)
            path.unlink(missing_ok=True)
            return None

    def save(self, name: str, value: Any) -> None:
        """Write a file that is either whole or absent, whenever the run is killed."""
        if self.folder is not None:
            content = pickle.dumps(value)
            write_files({self.folder / f"{name}.pickle": content + sha256(content).digest()})


_NO_EFFECT = {"n_jobs", "verbose", "memory"}


def fingerprint(value: Any) -> str:
    """Digest a value by its content, whatever its layout in memory or its history."""
    return joblib.hash(_content(value), hash_name="sha1")


@cache
def library_fingerprint() -> str:
    """Digest our own source, which may change in a checkout while the version stays."""
    roots = Path(ressm_features.__file__).parent, Path(__file__).parents[1]
    sources = [path.read_bytes() for root in roots for path in sorted(root.rglob("*.py"))]
    return joblib.hash(sources, hash_name="sha1")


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
    if isinstance(value, Recording):
        history = value.provenance and repr(replace(value.provenance, source=""))
        facts = [value.sfreq, value.ch_names, value.subject, value.group, history]
        return fingerprint([value.data, *facts])
    if isinstance(value, pd.DataFrame):
        return [_content(value.index.tolist()), *(_content(value[name]) for name in value)]
    if isinstance(value, pd.Series):
        categories = None
        if value.dtype == "category":
            categories = [value.cat.categories.tolist(), value.cat.ordered]
        return _content([value.name, str(value.dtype), categories, value.tolist()])
    if isinstance(value, np.ndarray):
        plain = value.dtype != object
        return joblib.hash(np.ascontiguousarray(value), "sha1") if plain else _content(list(value))
    if isinstance(value, Mapping):
        return _content(list(value.items()))
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    return _recipe(value)


def _recipe(value: Any) -> Any:
    """Describe an estimator by its parameters, and code by its name."""
    if inspect.isclass(value) or inspect.isfunction(value):
        return f"{value.__module__}.{value.__qualname__}"
    if hasattr(value, "fit"):
        params = value.get_params(deep=False) if hasattr(value, "get_params") else vars(value)
        used = {name: param for name, param in params.items() if name not in _NO_EFFECT}
        return _content([type(value), used])
    if hasattr(value, "get_data") and hasattr(value, "info"):  # MNE Epochs
        facts = [value.info[key] for key in ("sfreq", "ch_names", "bads", "highpass", "lowpass")]
        return _content([value.get_data(verbose="error"), value.get_channel_types(), facts])
    if value is None or isinstance(value, str | int | float | np.generic):
        return repr(value)
    return joblib.hash(value, "sha1")
