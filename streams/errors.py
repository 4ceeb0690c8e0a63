"""The error for anything a user can put right, and a part of many messages."""

from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or record is at fault. The message says where, and what to do about it."""


def first_few(names: Iterable[object], limit: int = 8) -> str:
    """Such as "north, south and 12 more"."""
    texts = list(map(str, names))
    unshown = len(texts) - limit
    return ", ".join(texts[:limit]) + (f" and {unshown:,} more" if unshown > 0 else "")
