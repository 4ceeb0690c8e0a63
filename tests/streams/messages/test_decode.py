import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.decode import decode
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Reading, Weather

KINDS = {"north": "wind", "south": "wind", "town": "load", "island": "net-load"}
NOON_S = 1_748_779_200
GOOD = {"site": "north", "time": "2025-06-01T12:00:00Z", "power_mw": 42.5}
SITES = {name: Site(name=name, capacity_mw=100, kind=kind) for name, kind in KINDS.items()}


def decoded(message, topic=topics.GENERATION):
    raw = message if isinstance(message, bytes) else json.dumps(message).encode()
    return decode(topic, raw, SITES, NOON_S + 60)


@pytest.mark.parametrize(
    "change",
    [{}, {"time": "2025-06-01T14:00+02:00"}, {"time": "2025-06-01 12:00:00.250z"}, {"meter": "A7"}, {"price": None}],
)
def test_ordinary_spellings_give_the_same_reading(change):
    (inbound,), rejected = decoded(GOOD | change)
    assert (inbound.readings, inbound.weather, rejected) == ([Reading(NOON_S, 42.5)], [], [])


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (GOOD | {"power_mw": "42"}, "wrong_type"),
        (GOOD | {"power_mw": True}, "wrong_type"),
        (GOOD | {"power_mw": float("nan")}, "not_finite"),
        (GOOD | {"power_mw": 10**400}, "not_finite"),
        (GOOD | {"site": "atlantis"}, "unknown_site"),
        (GOOD | {"site": 7}, "wrong_type"),
        (GOOD | {"time": "2025-06-01T12:00:00"}, "bad_time"),
        (GOOD | {"time": "0001-01-01T00:00:00+05:00"}, "bad_time"),
        (GOOD | {"time": "2025-06-01T13:00:00Z"}, "future"),
        (GOOD | {"capacity_mw": 0}, "bad_value"),
        (GOOD | {"capacity_mw": 1.79e308}, "not_finite"),
        (GOOD | {"capacity_mw": 1e-300}, "bad_value"),
        (GOOD | {"note": "x" * 20_000}, "oversized"),
        ({"site": "north", "time": GOOD["time"], "power": 3}, "missing_field"),
        (17, "wrong_type"),
    ],
)
def test_a_bad_record_is_rejected_and_its_neighbours_are_kept(bad, reason):
    (inbound,), (rejected,) = decoded([GOOD, bad, GOOD | {"time": "2025-06-01T11:45:00Z"}])
    assert (len(inbound.readings), rejected.reason) == (2, reason)


@pytest.mark.parametrize(
    "field",
    [{"temperature_c": "unavailable"}, {"capped": "yes"}, {"price": float("nan")}, {"g1_mw": []}, {"forecast_x": "?"}],
)
def test_a_bad_side_field_costs_only_itself(field):
    (inbound,), (rejected,) = decoded(GOOD | {"wind_speed_ms": 9} | field)
    assert inbound.readings == [Reading(NOON_S, 42.5, wind_speed_ms=9)]
    assert inbound.weather == [Weather(NOON_S, {"wind_speed_ms": 9})]
    assert rejected.reason == "bad_field" and next(iter(field)) in rejected.message


@pytest.mark.parametrize(
    ("quality", "count"),
    [("Good", 1), (192, 1), (0, 1), (None, 1), ("Bad", 0), ("BadSensorFailure", 0), (False, 0), (0x808C0000, 0)],
)
def test_a_reading_marked_bad_is_a_gap(quality, count):
    (inbound,), rejected = decoded(GOOD | {"quality": quality})
    assert (len(inbound.readings), rejected) == (count, [])


def test_backfill_applies_to_its_own_record():
    flags = [True, True, False, True]
    inbounds, _ = decoded([GOOD | {"backfill": flag, "power_mw": power_mw} for power_mw, flag in enumerate(flags)])
    assert [inbound.backfill for inbound in inbounds for _ in inbound.readings] == flags
    assert [reading.power_mw for inbound in inbounds for reading in inbound.readings] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("change", "powers_mw"),
    [
        ({"site": "island", "load_mw": 100, "capacity_mw": 50}, [57.5]),
        ({"site": "island", "load_mw": None}, []),
        ({"site": "island"}, [42.5]),
        ({"site": "town", "load_mw": 100}, [100]),
    ],
)
def test_a_load_is_read_as_in_a_file(change, powers_mw):
    (inbound,), _ = decoded(GOOD | change)
    assert inbound.readings == [Reading(NOON_S, power_mw) for power_mw in powers_mw]


def test_stray_bytes_spoil_only_their_own_record():
    (inbound,), (rejected,) = decoded(b'[%s, {"site": "n\xf6rth"}]' % json.dumps(GOOD).encode())
    assert (len(inbound.readings), rejected.reason) == (1, "not_utf8")


@pytest.mark.parametrize(
    ("raw", "reason"),
    [(b"\xff\xfe{", "not_utf8"), (b"", "not_json"), (b"[" * 100_000, "not_json"), (b" " * 1_000_001, "oversized")],
    ids=["utf-16", "empty", "nested", "large"],
)
def test_a_message_that_cannot_be_parsed_is_rejected_whole(raw, reason):
    inbounds, (rejected,) = decoded(raw)
    assert (inbounds, rejected.reason) == ([], reason)


def test_other_plain_columns_become_weather_and_plant_state():
    (inbound,), _ = decoded(GOOD | {"wind_speed_ms": 9, "forecast_power_mw": 40, "battery_mwh": 12, "capped": 1})
    assert inbound.readings == [Reading(NOON_S, 42.5, capped=True, wind_speed_ms=9, plant={"battery_mwh": 12})]
    assert inbound.weather == [
        Weather(NOON_S, {"power_mw": 40}, KNOWN_IN_ADVANCE),
        Weather(NOON_S, {"wind_speed_ms": 9}),
    ]


def test_null_power_is_a_gap_and_may_carry_a_forecast_for_the_future():
    (inbound,), rejected = decoded(GOOD | {"time": "2025-06-02T12:00Z", "power_mw": None, "forecast_wind_speed_ms": 7})
    assert (inbound.readings, len(inbound.weather), inbound.future_s, rejected) == ([], 1, None, [])


def test_weather_in_the_future_must_be_a_forecast():
    measured = {"site": "north", "time": "2025-06-02T12:00Z", "wind_speed_ms": 7, "model": "icon"}
    (inbound,), (rejected,) = decoded([measured, measured | {"issued_at": GOOD["time"]}], topics.WEATHER)
    assert (inbound.weather, rejected.reason) == ([Weather(NOON_S + 86400, {"wind_speed_ms": 7}, NOON_S)], "future")


VALUES = st.recursive(st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=3)
KEYS = st.sampled_from([*GOOD, "capped", "issued_at", "capacity_mw", "forecast_x", "wind_speed_ms", "g1_mw"])


@given(st.lists(st.dictionaries(KEYS, VALUES).map(GOOD.__or__)), st.binary(), st.sampled_from(topics.INPUTS[:2]))
def test_nothing_makes_it_throw(records, noise, topic):
    inbounds, rejected = decoded(records, topic)
    refused = [rejection for rejection in rejected if rejection.reason != "bad_field"]
    assert len(refused) + sum(len(inbound.readings) for inbound in inbounds) <= len(records)
    assert decoded(noise, topic)[0] == []
