"""Choosing some of a table's rows. Conditions are parsed, never evaluated as code."""

import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.messages import remark
from .._utils.words import listing
from .cells import as_cell, as_number, refuse_strays, same_value
from .ids import columns_like, find_column
from .missing import as_list

#: The key in a table's ``attrs`` of the subjects that a subset left out.
LEFT_OUT = "left_out"

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    """A column, a sign such as ``=`` or ``<``, and the values to compare with."""

    column: Any
    sign: str
    values: list[str]

    def holds(self, column: pd.Series, source: str) -> np.ndarray:
        """Mark the rows that meet the condition. A row without a value meets none."""
        cells = [as_cell(value) for value in column]
        known = np.array([bool(cell) for cell in cells])
        if not known.all():
            remark(
                "%s: the subset leaves out subject %s, without a value in column %s.",
                source, listing(dict.fromkeys(column.index[~known])), column.name,
            )  # fmt: skip
        refuse_strays(column[[not self._names(cell, self.values) for cell in cells]])
        if self.sign in _ORDERS:
            bound = as_number(self.values[0], ".") if len(self.values) == 1 else None
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float)
            if bound is None or np.isnan(numbers[known]).any():
                raise ValueError(
                    f"`subset`: {self.column}{self.sign}{','.join(self.values)} needs a "
                    "column of numbers and one number, as in age>=18.5."
                )
            return _ORDERS[self.sign](numbers, bound)
        present = list(dict.fromkeys(filter(None, cells)))
        whole = [",".join(self.values), ", ".join(self.values)]  # a label may hold a comma
        wanted = [label for label in whole if self._names(label, present)] or self.values
        if absent := [value for value in wanted if not self._names(value, present)]:
            raise ValueError(
                f"`subset`: column {column.name} of {source} has no value "
                f"{listing(map(repr, absent))}. It has {listing(present, 20)}."
            )
        return known & (np.array([self._names(c, wanted) for c in cells]) == (self.sign == "="))

    @staticmethod
    def _names(cell: str, values: Sequence[str]) -> bool:
        return any(same_value(cell, value) for value in values)


def conditions(subset: Mapping[str, Any] | str | Sequence[str] | None) -> list[Condition]:
    """Parse the `subset` of `read_table`."""
    if isinstance(subset, Mapping):
        return [Condition(k, "=", list(map(as_cell, as_list(v)))) for k, v in subset.items()]
    parsed = []
    for text in [] if subset is None else as_list(subset):
        parts = re.split(r"([<>!=]=|[<>=])", text, maxsplit=1) if isinstance(text, str) else []
        if len(parts) != 3 or not parts[0].strip() or not parts[2].strip():
            raise ValueError(
                f"`subset` takes conditions such as 'diagnosis=AD,FTD', 'site!=3' or "
                f"'age>=18', not {text!r}."
            )
        values = [as_cell(value.strip(" '\"")) for value in parts[2].split(",")]
        parsed.append(Condition(parts[0].strip(), parts[1].replace("==", "="), values))
    return parsed


def meeting(
    table: pd.DataFrame, wanted: Sequence[Condition], id_name: Any, source: str
) -> np.ndarray:
    """Mark the rows that meet every condition. The ids count as a column."""
    keep = np.ones(len(table), dtype=bool)
    for condition in wanted:
        on_ids = columns_like([id_name, "subject"], condition.column)
        if on_ids and not columns_like(list(table), condition.column):
            column = table.index.to_series()
        else:
            column = table[find_column(table, condition.column, source)]
        keep &= condition.holds(column, source)
    if not keep.any():
        raise ValueError(f"No row of {source} meets every condition of `subset`.")
    return keep
