"""Saving and reading a fitted estimator.

Every parameter is saved, and every attribute whose name ends in an underscore. A new one needs no
change here, unless it holds a class that `values.RECORDS` does not list yet.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr
from sklearn.utils.validation import check_is_fitted

from .._utils.atomic import write_files
from .._utils.output import output_setting
from .container import read_container, write_container
from .values import UnknownTypeError, decode, encode


def save(model: Any, path: str | PathLike[str]) -> None:
    """Write a fitted model to `path`, which is replaced only once the new file is complete."""
    check_is_fitted(model)
    sections = {
        "parameters": {name: getattr(model, name) for name in model.get_params(deep=False)},
        "fitted": {name: value for name, value in vars(model).items() if _is_fitted(name)},
        "output": output_setting(model),
    }
    groups: dict[str, xr.Dataset] = {}
    content = {
        section: {name: encode(value, name, groups) for name, value in values.items()}
        for section, values in sections.items()
    }
    description = {"class": _own_class(model), **content}
    target = Path(path).expanduser()
    write_files({target: lambda draft: write_container(draft, description, groups)})


def read_estimator(path: str | PathLike[str], classes: Sequence[type]) -> Any:
    """Read what `save` wrote, as one of `classes`."""
    content, groups = read_container(Path(path).expanduser())

    def section(name: str) -> dict[str, Any]:
        return {key: decode(node, groups) for key, node in content[name].items()}

    with refusing_unknown(path):
        cls = {cls.__name__: cls for cls in classes}[content["class"]]
        model = cls(**section("parameters"))
        fitted = section("fitted")
    for name in filter(_is_fitted, fitted):
        setattr(model, name, fitted[name])
    return model.set_output(**section("output"))


@contextmanager
def refusing_unknown(path: str | PathLike[str]) -> Iterator[None]:
    """Explain a failure to decode a file. Its checksum was right, so its content was meant."""
    try:
        yield
    except (UnknownTypeError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} holds something that this release does not know ({error}), so it was written "
            "by a newer release. Upgrade ressm-features."
        ) from error


def _is_fitted(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


def _own_class(model: Any) -> str:
    """Name the model's class, or for a user's subclass, the class of ours that it extends."""
    return next(c.__name__ for c in type(model).__mro__ if c.__module__.startswith("ressm_"))
