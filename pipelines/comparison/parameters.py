"""What ran, as plain data for a result to keep: estimators' parameters and libraries' versions."""

import inspect
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

import ressm_features

from ..estimators import is_econml
from ..treatment.econml_adapter import settings

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "econml", "mne", "pyriemann")
_NEEDS = {
    "RESSMFeatures": "numba",
    "CausalForest": "numba",
    "PolicyTree": "numba",
    "FilterBankRiemann": "pyriemann",
}


class Parameters(NamedTuple):
    """What an estimator or a function was. It holds no code and no memory address.

    Attributes
    ----------
    kind : str
        The name of the class or the function.
    library : str
        The top-level package that defines it.
    values : dict
        All its parameters. One that is not a plain value is a `Parameters` in turn.
    changed : tuple of str
        The parameters that differ from their defaults.
    """

    kind: str
    library: str
    values: dict[str, Any]
    changed: tuple[str, ...] = ()

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={self.values[name]!r}" for name in self.changed)
        return f"{self.kind}({given})" if self.values else self.kind


def parameters_of(value: Any) -> Any:
    """Describe an estimator as `Parameters`, and return plain values as they are."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic | np.ndarray):
        return parameters_of(value.tolist())
    if isinstance(value, Mapping):
        return {key: parameters_of(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and not hasattr(value, "fit"):
        return (list if isinstance(value, list) else tuple)(map(parameters_of, value))
    owner = value if hasattr(value, "__name__") else type(value)
    library = (getattr(owner, "__module__", None) or "").partition(".")[0]
    if owner is value or not (hasattr(value, "get_params") or is_econml(value)):
        return Parameters(owner.__name__, library, {})
    values = parameters_of(settings(value) if is_econml(value) else value.get_params(deep=False))
    defaults = {k: parameters_of(p.default) for k, p in inspect.signature(owner).parameters.items()}
    changed = tuple(k for k, own in values.items() if own == own and own != defaults.get(k))
    return Parameters(owner.__name__, library, values, changed)


def components(value: Any) -> Iterator[Parameters]:
    """Yield every `Parameters` in a value, however deeply it is nested."""
    if isinstance(value, Parameters):
        yield value
        value = value.values
    if isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from components(entry)


def versions(libraries: Iterable[str] = _LIBRARIES) -> dict[str, str]:
    """Return our version, Python's and those of the installed `libraries`, importing none."""
    found = {"ressm-features": ressm_features.__version__, "python": platform.python_version()}
    for name in libraries:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def software(parameters: Any, *, read_files: bool) -> dict[str, str]:
    """Return the versions of the libraries that estimators with these `parameters` run."""
    used = {*_LIBRARIES[:4], "mne"} if read_files else set(_LIBRARIES[:4])
    for part in components(parameters):
        used |= {part.library, _NEEDS.get(part.kind, "")}
        if part.kind == "PolicyTree" and part.values["max_depth"] > 2:
            used.add("econml")
    others = sorted(used - {*_LIBRARIES, "", "sklearn", "ressm_features"})
    return versions([*(name for name in _LIBRARIES if name in used), *others])
