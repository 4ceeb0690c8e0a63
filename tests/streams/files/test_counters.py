"""A meter's running total."""

import numpy as np
import pandas as pd
import pytest

from tests.support.exports import parse, refusal

ENERGY_KWH = np.array([50 + 7 * number % 23 for number in range(40)], float)
TOTALS_KWH = np.r_[0, ENERGY_KWH.cumsum()]
POWER_MW = [*(ENERGY_KWH * 4 / 1000), np.nan]
TIMES = pd.date_range("2025-06-01T00:00Z", periods=41, freq="15min")


def log(header, totals, times=TIMES):
    return pd.DataFrame({"time": times[: len(totals)], header: totals})


def csv(*frames):
    return pd.concat(frames).to_csv(index=False)


RUNNING = {
    "named": csv(log("Zählerstand (kWh)", TOTALS_KWH[:4] + 7)),
    "named, without a unit": csv(log("Meter reading", TOTALS_KWH)),
    "unnamed": csv(log("Export (kWh)", TOTALS_KWH)),
    "short, but large beside its rises": csv(log("Export (kWh)", TOTALS_KWH[:7] + 4e5)),
    "newest first": csv(log("Export (kWh)", TOTALS_KWH)[::-1]),
    "two sites in turn": csv(
        pd.concat([log("kWh", TOTALS_KWH).assign(site="a"), log("kWh", TOTALS_KWH + 9e3).assign(site="b")]).sort_index()
    ),
    "reset each day": csv(log("Yield (kWh)", np.r_[TOTALS_KWH[:20], TOTALS_KWH[:21]])),
    "with a false zero": csv(log("Export (kWh)", np.where(np.arange(41) == 9, 0, TOTALS_KWH + 9e3))),
}


@pytest.mark.parametrize("name", RUNNING)
def test_a_running_total_is_never_read_as_each_rows_energy(name):
    assert "--counter" in refusal(RUNNING[name])


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("Solar (kWh)", [0, 0, 2, 9, 30, 55, 90, 140, 180, 230, 260, 270], {}),
        ("Export (kWh)", range(0, 300, 10), {"kind": "solar"}),
        ("Load (MWh)", range(9000, 9100, 10), {}),
        ("Total yield (kWh)", ENERGY_KWH[[0, 3, 1, 6, 4, 2, 7, 5]], {}),
        ("Export (kWh)", TOTALS_KWH, {"counter": False}),
    ],
)
def test_energy_may_rise_for_a_while(header, values, options):
    power_mw = parse(csv(log(header, list(values))), **options)["power_mw"]
    assert power_mw.tolist() == pytest.approx([value * (4 if "MWh" in header else 0.004) for value in values])


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_the_power_is_the_rise_to_the_next_reading(stamps):
    frame = parse(RUNNING["newest first"], counter=True, stamps=stamps).set_index("time")["power_mw"].dropna()
    assert frame.to_dict() == pytest.approx(dict(zip(TIMES[:-1], POWER_MW, strict=False)))


def test_each_site_has_its_own_meter():
    frame = parse(RUNNING["two sites in turn"], counter=True)
    assert frame["power_mw"].tolist() == pytest.approx(POWER_MW * 2, nan_ok=True)


@pytest.mark.parametrize(
    ("faulty", "gaps"),
    [({9: 0}, [8, 9]), ({9: 0, 10: 0}, [8, 9, 10]), ({9: 6e7}, [8, 9]), ({9: np.nan}, [8, 9]), ({9: 8000}, [8, 9])],
)
def test_a_false_reading_is_a_gap_and_no_spike(faulty, gaps):
    totals = [faulty.get(number, total + 9e3) for number, total in enumerate(TOTALS_KWH)]
    expected = [np.nan if number in gaps else power_mw for number, power_mw in enumerate(POWER_MW)]
    assert parse(csv(log("kWh", totals)), counter=True)["power_mw"].tolist() == pytest.approx(expected, nan_ok=True)


def test_a_reset_and_a_silence_are_gaps():
    rows = log("kWh", [900, 950, 10, 35, 60, 85, 110, 135]).drop(5)
    expected = [0.2, np.nan, 0.1, 0.1, np.nan, 0.1, np.nan]
    assert parse(csv(rows), counter=True)["power_mw"].tolist() == pytest.approx(expected, nan_ok=True)


def test_a_counter_takes_the_energy_beside_the_power_and_needs_its_unit():
    both = csv(log("Total (kWh)", TOTALS_KWH).assign(**{"Active power (kW)": 1}))
    assert parse(both, counter=True)["power_mw"][0] == POWER_MW[0]
    assert "--unit kWh" in refusal(RUNNING["named, without a unit"], counter=True)
