"""All that the control agent stores for a site: one field of JSON."""

import msgspec
from msgspec import Struct

from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.setpoints import Setpoint

FIELD = "control"
VERSION = 1


class ControlState(Struct):
    version: int = VERSION
    # The newest complete step.
    time_s: int | None = None
    # The plant at the end of that step, as `State.named` gives it.
    state: dict[str, float] = {}
    # False if it rests on a measurement of every unit.
    is_estimated: bool = True
    # The newest good values, which stand in for faulty or missing ones.
    available_mw: float | None = None
    load_mw: float | None = None
    price: float | None = None
    ramp: str | None = None

    # An alert that no solve has answered yet.
    alerted: str | None = None
    solved_s: int | None = None
    ceilings_mw: list[float | None] = []
    setpoint: Setpoint | None = None
    # The available power that the set-point was made for.
    setpoint_available_mw: float | None = None
    # The set-point that held until a trip replaced it inside the open step.
    replaced: Setpoint | None = None

    # That step's telemetry, as far as it was in range.
    telemetry: dict[str, float] = {}
    # Stores whose power has the wrong sign for the change in their energy.
    reversed_stores: list[str] = []
    # Whether a set-point held in that step, so that `state` is what was ordered.
    was_ordered: bool = False
    steps_not_followed: int = 0
    steps_followed: int = 0
    steps_plausible: int = 0
    # When each firing `data` alert began, by its reason.
    alerts_since_s: dict[str, int] = {}

    skipped: int = 0
    solves: int = 0
    fallbacks: int = 0


def decode_state(stored: bytes) -> ControlState:
    version = msgspec.json.decode(stored)["version"]
    if version > VERSION:
        raise InputError(f"the stored control state has format {version}, from a newer Rampwatch; upgrade this one")
    return msgspec.json.decode(stored, type=ControlState)
