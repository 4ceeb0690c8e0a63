"""Rampwatch: wind, solar and load ramps. Functions take and return pandas objects, and raise `InputError`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rampwatch.api.analyze import analyze
    from rampwatch.api.backtest import backtest
    from rampwatch.api.detect import detect
    from rampwatch.api.dispatch import dispatch
    from rampwatch.api.forecast import forecast
    from rampwatch.api.read import read
    from rampwatch.api.replay import replay
    from rampwatch.api.reserve import reserve
    from rampwatch.api.simulate import simulate
    from rampwatch.streams.errors import InputError

__all__ = [
    "InputError",
    "analyze",
    "backtest",
    "detect",
    "dispatch",
    "forecast",
    "read",
    "replay",
    "reserve",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # Imported on first use: torch and cvxpy take seconds, and most jobs need neither.
    if name not in __all__:
        raise AttributeError(f"module 'rampwatch' has no attribute {name!r}")
    return getattr(import_module("rampwatch.streams.errors" if name == "InputError" else f"rampwatch.api.{name}"), name)


def __dir__() -> list[str]:
    return list(__all__)
