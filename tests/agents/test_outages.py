import pytest

from rampwatch.agents.outages import OutagePlan, unplanned_change_mw
from rampwatch.streams.messages.outages import Outage


@pytest.mark.parametrize(
    ("start_mw", "end_mw", "limits_mw", "expected_mw"),
    [
        (90, 0, (None, None), -90),
        (90, 0, (None, 0), 0),
        # The crew is late, or back early.
        (90, 0, (0, 0), 0),
        (0, 90, (0, 0), 0),
        (50, 90, (50, None), 0),
        # A trip as a derating begins, and during one.
        (90, 10, (None, 50), -40),
        (45, 0, (50, 50), -45),
    ],
)
def test_only_the_change_below_the_limit_is_unplanned(start_mw, end_mw, limits_mw, expected_mw):
    assert unplanned_change_mw(start_mw, end_mw, *limits_mw) == expected_mw


def test_the_lowest_limit_holds_in_every_step_that_it_touches_until_it_is_cancelled():
    plan = OutagePlan({})
    plan.update([Outage("a", 150, 400, 50.0), Outage("b", 300, 350, 20.0)])
    plan = OutagePlan(plan.changes())
    assert [plan.limit_mw(time_s, 100) for time_s in range(0, 500, 100)] == [None, 50, 50, 20, None]
    plan.update([Outage("b", 300, 350, 20.0, cancelled=True)])
    assert plan.limit_mw(300, 100) == 50
    plan.forget(400)
    assert (bool(plan), plan.changes()) == (False, {"outages": None})
