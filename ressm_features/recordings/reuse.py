"""Computing what depends on one recording alone once, for all the folds of a cross-validation."""

import pickle
from collections.abc import Callable, Hashable, Iterable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from .recording import Recording

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

BUDGET = 2**30  # bytes in one process, shared equally among the recordings


class _Results(dict[Hashable, Any]):
    room = 0.0  # the bytes that may still be added


_KEPT: WeakKeyDictionary[Recording, _Results] = WeakKeyDictionary()


def keep_results(items: Iterable[Any]) -> None:
    """Have `once_per_recording` keep its results for the Recordings here, while they live."""
    recordings = [item for item in items if isinstance(item, Recording)]
    for recording in recordings:
        if recording not in _KEPT:
            _KEPT[recording] = _Results()
            _KEPT[recording].room = BUDGET / len(recordings)


def once_per_recording(
    function: Callable[Concatenate[Recording, Arguments], Result],
) -> Callable[Concatenate[Recording, Arguments], Result]:
    """Decorate a pure function of a recording and hashable arguments. Never change its result."""

    @wraps(function)
    def kept(recording: Recording, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if (results := _KEPT.get(recording)) is None:
            return function(recording, *args, **kwargs)
        key = function, args, tuple(kwargs.items())
        if key in results:
            return results[key]
        result = function(recording, *args, **kwargs)
        if (size := len(pickle.dumps(result))) <= results.room:
            results[key], results.room = result, results.room - size
        return result

    return kept
