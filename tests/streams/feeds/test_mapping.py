import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.streams.feeds.mapping import map_message
from rampwatch.streams.feeds.settings.plant import FieldMapping
from tests.support.feeds import START_S, iso, seconds

NOW_S = START_S + 600
NESTED = {"fields": {"time": "ts", "power_mw": "data.p"}, "unit": "kW"}


def mapped(message, now_s=NOW_S, **keys):
    body = message if isinstance(message, bytes) else json.dumps(message).encode()
    return map_message(FieldMapping(**keys), "north", body, now_s)


@pytest.mark.parametrize(
    "time", [START_S, START_S * 1000 + 400, str(START_S), START_S * 10**9, iso(START_S), "2025-03-01 01:00+01:00"]
)
@pytest.mark.parametrize("power", [415, 415.0, "415", " 4.15e2 "])
def test_times_and_numbers_come_in_many_forms(time, power):
    expected = {"site": "north", "time": iso(START_S), "power_mw": 0.415}
    assert mapped({"ts": time, "data": {"p": power}}, **NESTED) == ([expected], [])


@pytest.mark.parametrize("body", [b"415", b'"415"', b"+415.0\n", b"415\0", b'{"data": {"p": 415}}', b'{"data.p": 415}'])
def test_a_message_without_a_time_is_stamped_on_arrival(body):
    assert mapped(body, **NESTED)[0] == [{"site": "north", "time": iso(NOW_S), "power_mw": 0.415}]


@pytest.mark.parametrize(
    ("message", "keys"),
    [
        (b"unavailable", {}),
        (b"NaN", {}),
        ({"power_mw": None}, {}),
        ({"power_mw": 0, "quality": "Bad"}, {}),
        ({"p": "?!", "q": 0}, {"fields": {"power_mw": "p", "quality": "q"}, "good_quality": [192]}),
    ],
)
def test_no_value_and_bad_quality_are_gaps(message, keys):
    assert [record["power_mw"] for record in mapped(message, **keys)[0]] == [None]


def test_where_picks_from_an_array_and_a_bad_item_costs_no_other():
    items = [{"m": {"id": 7}, "v": [1, 5]}, {"m": {"id": 8}, "v": [1, 6]}, {"m": {"id": "7"}, "v": [1, "high"]}]
    records, problems = mapped(items, where={"m": {"id": 7}}, fields={"power_mw": "v.1"}, scale=-1)
    assert [record["power_mw"] for record in records] == [-5]
    assert problems == ["'v.1' in a message is not a number; correct `fields` or the sender"]


def test_the_unit_is_that_of_every_mapped_power_and_a_bad_side_field_costs_only_itself():
    fields = {"power_mw": "p", "available_mw": "a", "wind_speed_ms": "w", "temperature_c": "t", "capped": "c"}
    message = {"p": 500, "a": 750, "w": "9.5", "t": "warm", "c": True, "price": 3}
    (record,), _ = mapped(message, fields=fields, unit="kW")
    assert list(record.items())[2:] == [
        ("power_mw", 0.5),
        ("available_mw", 0.75),
        ("capped", 1),
        ("wind_speed_ms", 9.5),
    ]


@pytest.mark.parametrize("utc", ["2025-10-26T00:30:00Z", "2025-10-26T01:30:00Z"])
def test_a_local_time_in_the_repeated_hour_is_the_one_that_has_just_been(utc):
    records, _ = mapped({"time": "2025-10-26 02:30", "power_mw": 1}, seconds(utc) + 5, timezone="Europe/Berlin")
    assert records[0]["time"] == utc


@pytest.mark.parametrize(
    ("message", "part"),
    [
        (b"\x08\x96\x01", "neither JSON nor a number"),
        ({"ts": START_S, "data": {"P": 1}}, "no 'data.p' (it has 'ts', 'data')"),
        ({"ts": 0, "data": {"p": 1}}, "'ts' in a message is not a time"),
        ({"ts": "2025-03-01 00:00", "data": {"p": 1}}, "timezone"),
        ({"ts": START_S, "data": {"p": "1,234"}}, "not a number"),
    ],
)
def test_what_cannot_be_mapped_is_explained(message, part):
    records, (problem,) = mapped(message, **NESTED)
    assert not records
    assert part in problem


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=9), st.lists, max_leaves=3
)


@given(st.fixed_dictionaries({"ts": VALUES, "data": st.fixed_dictionaries({"p": VALUES})}))
def test_any_message_gives_one_record_of_strict_json_or_one_problem(message):
    records, problems = mapped(message, **NESTED)
    assert len(json.loads(json.dumps(records, allow_nan=False))) + len(problems) == 1
