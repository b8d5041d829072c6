"""An estimator's class and parameters as plain data, for a result to keep and a report to show."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..estimators import is_econml
from ..treatment.econml_adapter import settings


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
