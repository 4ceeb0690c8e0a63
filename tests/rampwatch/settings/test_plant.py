from pathlib import Path

import pytest

from rampwatch.settings.plant import load_plant
from rampwatch.streams.errors import InputError

EXAMPLES = Path(__file__).parents[3] / "config" / "plants"


def test_the_examples_load():
    assert load_plant(EXAMPLES / "battery_farm.toml").ramp_limit_mw(300) == pytest.approx(8 / 3)
    assert load_plant(EXAMPLES / "island.toml").unit_names == ["gas", "diesel", "battery"]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("curtailment_cost = 40", "curtailment_cost = -40", "wind.curtailment_cost: it should be greater"),
        ("cycle_cost = 12", "cycle_cost = -1", "storage[1].cycle_cost: it should be greater"),
        ("[0.9, 155, 60]", "[0.9, -155, 60]", "thermal[2].cost[2]: it should be greater"),
        ("[0.9, 155, 60]", "155", "thermal[2].cost: write three numbers"),
        ("efficiency", "eficiency", "storage[1].eficiency is not a known key; did you mean efficiency?"),
        ("[uncertainty]", "[uncertain]", "uncertain is not a known key; did you mean uncertainty?"),
        ("efficiency = 0.92", "efficiency = 92", "storage[1].efficiency: 92 is not above 0 and at most 1"),
        ("initial_mwh = 8", "initial_mwh = 80", "storage[1]: initial_mwh (80) is above energy_mwh (15)"),
        ("min_mwh = 1.5", "min_mwh = 19", "storage[1]: min_mwh (19) is above energy_mwh (15)"),
        ("[wind]", "[grid]\nexport_limit_mw = -5\n[wind]", "grid.export_limit_mw: it should be greater"),
        ("min_mw = 4", "min_mw = 40", "thermal[1]: min_mw (40) is above max_mw (24)"),
        ("initial_mw = 7", "initial_mw = 70", "wind: initial_mw (70) is above capacity_mw (30)"),
        ("capacity_mw = 30", "capacity_mw = nan", "wind.capacity_mw"),
        ("capacity_mw = 30", "capacity_mw = true", "wind.capacity_mw"),
        ("capacity_mw = 30", "", "wind.capacity_mw is missing"),
        ("risk = 0.05", "risk = 0.95", "uncertainty.risk"),
        ("sigma_mw = 1.8", "", "uncertainty: sigma_mw is missing"),
        ('per = "1h"', "per = 60", "ramp_limit.per: 60 is not a length of time"),
        ('per = "1h"', 'per = "0h"', "ramp_limit.per"),
        ('"diesel"', '"Gas"', "name: two units are called 'gas'"),
        ('"diesel"', '"wind"', "thermal[2].name: wind_mw already means something else"),
        ("[wind]", "serves_load = false\n[wind]", "serves_load is false"),
        ("[[storage]]", "[storage]", "write [[storage]]"),
    ],
)
def test_a_faulty_plant_is_refused_with_its_key(tmp_path, right, wrong, message):
    path = tmp_path / "plant.toml"
    path.write_text((EXAMPLES / "island.toml").read_text().replace(right, wrong))

    with pytest.raises(InputError) as refusal:
        load_plant(path)
    assert str(refusal.value).startswith(str(path))
    assert message in str(refusal.value)
