"""Reads a plant's TOML file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from rampwatch.models.control.plant import Plant, known_keys
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.files.toml import read_toml


def load_plant(path: str | PathLike[str]) -> Plant:
    with input_errors(path, known_keys()):
        tables = read_toml(Path(path))
        for name in ("thermal", "storage"):
            if isinstance(tables.get(name), dict):
                raise InputError(f"[{name}] lists units; write [[{name}]] above each of them")
        return Plant.model_validate(tables)


def as_plant(plant: str | PathLike[str] | Mapping[str, Any] | Plant) -> Plant:
    """A plant, from its file's path or from the file's tables."""
    if isinstance(plant, str | PathLike):
        return load_plant(plant)
    with input_errors("plant", known_keys()):
        return Plant.model_validate(plant)
