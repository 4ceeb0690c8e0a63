import numpy as np
import pandas as pd
import pytest

from rampwatch.agents.ramps.reading_buffer import LEVELS
from rampwatch.agents.site import Site
from rampwatch.web.heat_map import heat_map


@pytest.mark.parametrize(("step", "cell_minutes"), [("1h", 60), ("5min", 15)])
def test_each_cell_holds_its_largest_rif_as_pandas_finds_it(step, cell_minutes):
    # The last two weeks hold the night on which Brussels repeats an hour.
    times = pd.date_range("2025-07-01", "2025-11-01 11:00", freq=step, tz="Europe/Brussels")
    power = pd.Series(np.random.default_rng(0).uniform(0, 100, len(times)), times)
    levels = np.array([(time.timestamp(), power_mw, 100) for time, power_mw in power.items()], LEVELS)
    found = heat_map(Site(name="a", capacity_mw=100, step=step, timezone="Europe/Brussels"), levels)

    change = power.diff().shift(-1).dropna()
    minute = change.index.hour * 60 + change.index.minute
    alike = change.abs().groupby([minute, change > 0])
    rif = change.abs() / alike.transform(lambda sizes: sizes.expanding(30).max().shift())
    expected = rif.groupby([rif.index.date, minute // cell_minutes]).max().loc[found.days[0] :]

    assert (str(found.days[0]), str(found.days[-1]), found.cell_minutes) == ("2025-10-19", "2025-11-01", cell_minutes)
    cells = {(cell.day, cell.minute // cell_minutes): cell.rif for cell in found.cells}
    assert cells == pytest.approx(expected.to_dict(), abs=1e-6)
    for cell in found.cells:
        assert cell.severity == ("critical" if cell.rif > 1 else "warning" if cell.rif >= 0.8 else None)
