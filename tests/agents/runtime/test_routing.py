import msgspec

from rampwatch.agents.runtime.routing import MAX_MESSAGE_BYTES, to_messages
from rampwatch.streams import topics
from rampwatch.streams.messages.readings import Checked, Inbound, Reading, Rejected, Weather


def test_a_large_record_for_another_partition_is_sent_in_parts():
    readings = [Reading(time_s, 1.5, 100.0, 2.5) for time_s in range(20_000)]
    messages = to_messages([Inbound("north", [], readings)], 4)
    parts = [part for message in messages for part in msgspec.msgpack.decode(message.value, type=list[Inbound])]
    assert [reading for part in parts for reading in part.readings] == readings
    assert len(messages) > 1
    assert all(len(message.value) <= MAX_MESSAGE_BYTES for message in messages)


def test_an_output_that_no_broker_would_take_is_rejected_and_the_others_are_sent():
    too_large = Checked("large", [Weather(0, {"x" * 15_000: 1.0})] * 100, [])
    overflowing = Checked("overflowing", [Weather(2**70, {})], [])
    not_text = Rejected("not_json", "\ud800", topics.GENERATION, "not-text")
    ordinary = Checked("ordinary", [], [])
    unsendable = []
    messages = to_messages([too_large, ordinary, overflowing, not_text], 1, "east", unsendable.extend)

    assert {rejected.site for rejected in unsendable} == {"large", "overflowing", "not-text"}
    assert [message.topic for message in messages] == [topics.CHECKED, *[topics.REJECTED] * 3]
    assert msgspec.msgpack.decode(messages[0].value, type=list[Checked]) == [ordinary]
    assert msgspec.json.decode(messages[-1].value)["topic"] == "east.internal.checked"
