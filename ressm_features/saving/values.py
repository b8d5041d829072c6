"""Python values as JSON, with their arrays set aside as netCDF groups.

What JSON has no form for becomes ``{"type": name, ...}``. Reading builds only the types listed
here, so a file cannot name code to run.
"""

import dataclasses
import datetime
import decimal
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._utils.parameters import is_mne

#: The named tuples and dataclasses that a file may hold, stored by field name. The module of each
#: estimator adds its own. A name that a released format has used never changes.
RECORDS: dict[str, type] = {}

#: The estimators that a file may hold inside another value, stored with all their attributes.
#: Reading sets these and calls no method, so `migrations` gives earlier files a new attribute.
ESTIMATORS: dict[str, type] = {}

_ARRAYS = "arrays"  # the group of all arrays that belong to no dataset
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


class UnknownTypeError(Exception):
    """A file holds a type that this release does not know."""


class _Kind(NamedTuple):
    """A type that is stored as a simpler value."""

    cls: type
    simplify: Callable[[Any], Any]
    rebuild: Callable[[Any], Any]


def _bit_generator(state: dict[str, Any]) -> Any:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise UnknownTypeError(state["bit_generator"])
    generator = getattr(np.random, state["bit_generator"])()
    generator.state = state
    return generator


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    random_state = np.random.RandomState(_bit_generator(state))
    random_state.set_state(state)  # with the normal draw that it holds in reserve
    return random_state


def _split_column(column: pd.Series | pd.Index) -> dict[str, Any]:
    dtype = column.dtype
    return {
        "data": column.to_numpy() if isinstance(dtype, np.dtype) else column.tolist(),
        "dtype": dtype if isinstance(dtype, pd.CategoricalDtype) else str(dtype),
        "name": column.name,
    }


def _join_table(parts: dict[str, Any]) -> pd.DataFrame:
    columns = {number: pd.Series(**column) for number, column in enumerate(parts["data"])}
    table = pd.DataFrame(columns, index=range(len(parts["index"])))
    return table.set_axis(parts["index"]).set_axis(parts["columns"], axis=1)


# The first match counts, so a subclass comes before its base.
_KINDS = {
    "numpy scalar": _Kind(np.generic, np.asarray, lambda array: array[()]),
    "float": _Kind(float, repr, float),  # NaN and the infinities
    "tuple": _Kind(tuple, list, tuple),
    "slice": _Kind(slice, lambda s: [s.start, s.stop, s.step], lambda parts: slice(*parts)),
    "frozenset": _Kind(frozenset, list, frozenset),
    "dict": _Kind(dict, lambda mapping: [list(pair) for pair in mapping.items()], dict),
    "bytes": _Kind(bytes, bytes.hex, bytes.fromhex),
    "Decimal": _Kind(decimal.Decimal, str, decimal.Decimal),
    "Timestamp": _Kind(datetime.datetime, lambda time: time.isoformat(), pd.Timestamp),
    "date": _Kind(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "Timedelta": _Kind(datetime.timedelta, lambda span: str(pd.Timedelta(span)), pd.Timedelta),
    "Period": _Kind(pd.Period, lambda p: [str(p), p.freqstr], lambda parts: pd.Period(*parts)),
    "Interval": _Kind(
        pd.Interval, lambda i: [i.left, i.right, i.closed], lambda parts: pd.Interval(*parts)
    ),
    "NA": _Kind(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "numpy.random": _Kind(type(np.random), lambda _: None, lambda _: np.random),
    "RandomState": _Kind(np.random.RandomState, lambda r: r.get_state(legacy=False), _random_state),
    "Generator": _Kind(
        np.random.Generator,
        lambda generator: generator.bit_generator.state,
        lambda state: np.random.Generator(_bit_generator(state)),
    ),
    "CategoricalDtype": _Kind(
        pd.CategoricalDtype,
        lambda dtype: [dtype.categories, dtype.ordered],
        lambda parts: pd.CategoricalDtype(*parts),
    ),
    "MultiIndex": _Kind(
        pd.MultiIndex,
        lambda index: [index.get_level_values(level) for level in range(index.nlevels)],
        pd.MultiIndex.from_arrays,
    ),
    "Index": _Kind(pd.Index, _split_column, lambda parts: pd.Index(**parts, tupleize_cols=False)),
    "Series": _Kind(
        pd.Series,
        lambda series: [_split_column(series), series.index],
        lambda parts: pd.Series(**parts[0]).set_axis(parts[1]),
    ),
    "DataFrame": _Kind(
        pd.DataFrame,
        lambda table: {
            "index": table.index,
            "columns": table.columns,
            "data": [_split_column(column) for _, column in table.items()],
        },
        _join_table,
    ),
    "DataArray": _Kind(
        xr.DataArray,
        lambda array: [array.to_dataset(name="values"), array.name],
        lambda parts: parts[0]["values"].rename(parts[1]),
    ),
}


def encode(value: Any, name: str, groups: dict[str, xr.Dataset]) -> Any:
    """Return a value as JSON's types. Its arrays are added to `groups`, named after `name`."""
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [encode(item, f"{name}.{number}", groups) for number, item in enumerate(value)]
    if isinstance(value, np.ndarray):
        return _encode_array(value, name, groups)
    if isinstance(value, xr.Dataset):
        groups[name] = value.drop_encoding()
        texts = {key: v.dtype.str for key, v in value.variables.items() if v.dtype.kind in "OU"}
        return {"type": "Dataset", "group": name, "text_dtypes": texts}
    if tags := [tag for tag, record in RECORDS.items() if type(value) is record]:
        keys = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        fields = {key: encode(getattr(value, key), f"{name}.{key}", groups) for key in keys}
        return {"type": tags[0], "fields": fields}
    if tags := [tag for tag, cls in ESTIMATORS.items() if type(value) is cls]:
        state = {key: encode(item, f"{name}.{key}", groups) for key, item in vars(value).items()}
        return {"type": tags[0], "attributes": state}
    if is_mne(value, "DigMontage"):
        return {"type": "DigMontage", "value": encode(value.get_positions(), name, groups)}
    for tag, kind in _KINDS.items():
        if isinstance(value, kind.cls):
            return {"type": tag, "value": encode(kind.simplify(value), name, groups)}
    raise TypeError(
        f"Cannot save {name}, which is of type {type(value).__name__}. Use text, numbers, dates "
        "or tuples of them for parameters and group labels."
    )


def _encode_array(array: np.ndarray, name: str, groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    if array.dtype.kind in "fiu" and array.ndim and array.size:
        dims = [f"{name}.axis{axis}" for axis in range(array.ndim)]
        groups.setdefault(_ARRAYS, xr.Dataset())[name] = dims, array
        # The layout decides the order in which BLAS sums, and so the last digit of a feature.
        return {"type": "array", "variable": name, "order": "F" if np.isfortran(array) else "C"}
    items = encode(array.ravel().tolist(), name, groups)
    return {"type": "array", "items": items, "dtype": array.dtype.str, "shape": array.shape}


def decode(node: Any, groups: Mapping[str, xr.Dataset]) -> Any:
    """Undo `encode`."""
    if isinstance(node, list):
        return [decode(item, groups) for item in node]
    if not isinstance(node, dict):
        return node
    tag = node["type"]
    if tag == "array" and "variable" in node:
        return np.asarray(groups[_ARRAYS][node["variable"]].values, order=node["order"])
    if tag == "array":
        return np.fromiter(decode(node["items"], groups), node["dtype"]).reshape(node["shape"])
    if tag == "Dataset":
        dataset = groups[node["group"]].drop_encoding()
        for name, dtype in node["text_dtypes"].items():
            variable = dataset[name].variable
            dataset[name] = variable.dims, variable.values.astype(dtype), variable.attrs
        return dataset
    if tag == "DigMontage":
        from mne.channels import make_dig_montage

        return make_dig_montage(**decode(node["value"], groups))
    if tag in _KINDS:
        return _KINDS[tag].rebuild(decode(node["value"], groups))
    if tag in RECORDS:
        return RECORDS[tag](**{key: decode(item, groups) for key, item in node["fields"].items()})
    if tag in ESTIMATORS:
        estimator: Any = object.__new__(ESTIMATORS[tag])
        vars(estimator).update({key: decode(v, groups) for key, v in node["attributes"].items()})
        return estimator
    raise UnknownTypeError(tag)
