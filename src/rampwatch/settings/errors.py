"""Turns what goes wrong below the front door into the one error that users catch."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from rampwatch.models.errors import UnusableDataError
from rampwatch.streams.errors import InputError


@contextmanager
def input_errors(place: object = None, known_keys: tuple[str, ...] = ()) -> Iterator[None]:
    """Raise unusable data and refused settings as an `InputError` that starts with `place`. Also a decorator."""
    prefix = "" if place is None else f"{place}: "
    try:
        yield
    except ValidationError as error:
        raise InputError("\n".join(prefix + _explain(fault, known_keys) for fault in error.errors()[:10])) from None
    except (UnusableDataError, InputError) as error:
        raise InputError(str(error) if str(error).startswith(prefix) else prefix + str(error)) from None


def _explain(fault: Any, known_keys: tuple[str, ...]) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        likely = get_close_matches(str(fault["loc"][-1]), known_keys, n=1)
        return f"{key} is not a known key; " + (f"did you mean {likely[0]}?" if likely else "correct or remove it")
    if fault["type"] == "missing":
        return f"{key} is missing; add it"
    advice = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key}: {advice}" if key else advice
