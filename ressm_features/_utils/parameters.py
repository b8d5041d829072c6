"""The parameters and settings that many estimators share."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import TransformerMixin
from sklearn.utils import check_random_state


def check_count(name: str, value: Any, least: int) -> int:
    """Return a parameter that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_n_jobs(n_jobs: Any) -> None:
    """Refuse a value that is not a number of cores."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"`n_jobs` must be a number of cores, or -1 for all, not {n_jobs!r}.")


def check_seed(random_state: Any) -> None:
    """Refuse a number that cannot seed a generator."""
    if isinstance(random_state, Integral) and not 0 <= int(random_state) < 2**32:
        raise ValueError(f"`random_state` must lie between 0 and 2**32 - 1, not {random_state}.")


def resolve_seed(random_state: Any) -> int:
    """Return the one seed that a fit, and all later scoring, derive from."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))


def is_mne(item: object, class_name: str) -> bool:
    """Tell whether an object is of one of MNE's classes, without the slow import of MNE."""
    return any(
        cls.__name__ == class_name and cls.__module__.startswith("mne.")
        for cls in type(item).__mro__
    )


class _Identity(TransformerMixin):
    def transform(self, X: Any) -> Any:
        return X

    def get_feature_names_out(self, input_features: Any = None) -> list[str]:
        return ["x"]


def output_container(transformer: Any) -> str:
    """Return "default", "pandas" or "polars", by the transformer's setting or the global one."""
    identity = _Identity()
    identity.__dict__ = dict(vars(transformer))
    library = type(identity.transform(np.zeros((1, 1)))).__module__.partition(".")[0]
    return "default" if library == "numpy" else library


def output_setting(transformer: Any) -> dict[str, str]:
    """Return the arguments of ``set_output`` that restore the transformer's own setting."""
    containers = set()
    for global_setting in ("default", "pandas"):
        with config_context(transform_output=global_setting):
            containers.add(output_container(transformer))
    return {"transform": containers.pop()} if len(containers) == 1 else {}
