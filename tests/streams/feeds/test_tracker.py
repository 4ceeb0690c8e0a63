import json

from rampwatch.streams.feeds.tracker import Tracker
from rampwatch.streams.messages.decode import MAX_MESSAGE_BYTES
from tests.support.feeds import START_S


def test_wide_rows_still_fit_in_a_message():
    wide = {"power_mw": 1.0} | {f"unit_number_{number}_mw": 1 / 3 for number in range(60)}
    messages = Tracker("north", None).readings({START_S + 60 * minute: wide for minute in range(1500)})
    assert max(len(message.body) for message in messages) < MAX_MESSAGE_BYTES
    assert sum(len(json.loads(message.body)) for message in messages) == 1500
