"""Helpers for telling the user what went wrong or was left out."""

import logging
from collections import Counter
from collections.abc import Iterable

logger = logging.getLogger("ressm_features")


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items with commas, counting those beyond the first `limit`."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def repeated(items: Iterable[str]) -> list[str]:
    """Return the items that occur more than once."""
    return [item for item, count in Counter(items).items() if count > 1]
