"""Readings and weather, once they have been decoded and once they have been checked."""

from msgspec import Struct

from rampwatch.streams.messages.outages import Outage

MIN_CAPACITY_MW = 1e-6
MAX_CAPACITY_MW = 1e9
# The columns that are left behind when `load_mw` takes the place of the generation.
OF_GENERATION = ("load_mw", "available_mw", "capacity_mw", "capped", "price", "forecast_power_mw")
# The reason of a Rejected that cost one field, and not its record.
BAD_FIELD = "bad_field"


class Reading(Struct, omit_defaults=True, gc=False):
    """What a site's meters gave for the interval that starts at `time_s`."""

    time_s: int
    power_mw: float
    capacity_mw: float | None = None
    available_mw: float | None = None
    capped: bool = False
    price: float | None = None
    load_mw: float | None = None
    wind_speed_ms: float | None = None
    # The plant's measured state, named as in a plan: NAME_mw for a unit's output, NAME_mwh for a store's energy.
    plant: dict[str, float] | None = None


class Weather(Struct, array_like=True, gc=False):
    """Weather, or any other forecast number, for one time. Names carry no `forecast_` prefix."""

    time_s: int
    values: dict[str, float]
    # None for a measurement. KNOWN_IN_ADVANCE for a `forecast_*` column, which names no issue time.
    issued_s: int | None = None


KNOWN_IN_ADVANCE = 0


class Inbound(Struct, gc=False):
    """What one message held for one site."""

    site: str
    weather: list[Weather]
    readings: list[Reading]
    # History sent to fill the statistics and train the forecaster: it raises no alert.
    backfill: bool = False
    # The time of a reading that was refused because it lies in the future.
    future_s: int | None = None
    outages: list[Outage] = []


class CheckedReading(Struct, array_like=True, gc=False):
    """One step of a site after the quality checks. A late or revised step is sent again under the same time."""

    time_s: int
    power_mw: float
    capacity_mw: float
    # What the weather allowed: `available_mw` where given, otherwise `power_mw`.
    level_mw: float
    # The reason of its `data` alert, such as "flatline". A faulty reading is kept out of training and control.
    fault: str | None = None
    # True when output was held back and no `available_mw` says by how much: `level_mw` is then no fit target.
    level_unknown: bool = False
    # "up" or "down" while a `ramp` alert is firing.
    ramp: str | None = None
    load_mw: float | None = None
    plant: dict[str, float] | None = None
    # Per MWh exported.
    price: float | None = None
    # The power that a planned outage leaves available in this step.
    outage_mw: float | None = None
    # At a solar site, the share of capacity that a clear sky would give.
    clear_share: float | None = None
    # Set when the step is still open and a move inside it has been confirmed: the end of its newest reading.
    # The power is then the new level and not a mean. Only a site with a plant sends these, for its controller.
    partial_until_s: int | None = None
    # With it, the stamp of that reading.
    partial_time_s: int | None = None


class Neighbours(Struct, array_like=True, gc=False):
    """What a site's group did up to the step at `time_s`, as inputs to the site's forecaster."""

    time_s: int
    values: list[float]


class Checked(Struct, gc=False):
    """From the ramps agent to the forecast agent. The weather arrived before the readings, which are in time order."""

    site: str
    weather: list[Weather]
    readings: list[CheckedReading]
    # History, to be learnt from but not answered.
    backfill: bool = False
    neighbours: list[Neighbours] = []
    outages: list[Outage] = []


class Rejected(Struct, omit_defaults=True):
    """Something that could not be used."""

    reason: str
    message: str
    topic: str
    site: str | None = None
    # The start of the record as it came, as text.
    record: str = ""
