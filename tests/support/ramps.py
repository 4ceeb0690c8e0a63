"""Drives a ramps processor as a worker would, and computes ramps and RIF independently, with pandas."""

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.agents.site import Site
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.ramps import Ramp, RampsWithdrawn
from rampwatch.streams.messages.readings import Checked, Inbound, Reading

START_S = int(pd.Timestamp("2025-06-01T00:00Z").timestamp())


def readings(powers_mw, step_s=900, start_s=START_S, **columns):
    """One reading a step, with none where the power is None. A column is one value, or one for each step."""
    rows = {name: np.broadcast_to(values, len(powers_mw)).tolist() for name, values in columns.items()}
    return [
        Reading(start_s + position * step_s, float(power_mw), **{name: rows[name][position] for name in rows})
        for position, power_mw in enumerate(powers_mw)
        if power_mw is not None
    ]


def sunny_days(count, peak_mw=90):
    """Quarter-hourly output on the equator at Greenwich."""
    hours = np.arange(96 * count) / 4 % 24
    return (peak_mw * np.clip(np.sin((hours - 6) / 12 * np.pi), 0, None) ** 1.3).round(3)


def minutes(time):
    return (time.timestamp() - START_S) / 60


def reasons(driver):
    return [(alert.reason, alert.state) for alert in driver.alerts("data")]


def wobble(level_mw, count):
    """Readings near a level that are no flatline."""
    return (level_mw + 0.5 * np.sin(np.arange(count))).round(2).tolist()


class Driver:
    """Keeps what the processor stores and publishes. With `restarts`, it is built anew from storage for every batch."""

    def __init__(self, restarts=False, stored=None, **site_keys):
        self.site = Site(**{"name": "north", "capacity_mw": 100} | site_keys)
        self.stored = dict(stored or {})
        self.outputs = []
        self.restarts = restarts
        self.processor = RampsProcessor(self.site, self.stored)

    def send(self, batch, at_once=True):
        for part in [batch] if at_once else [[reading] for reading in batch]:
            self.take(Inbound(self.site.name, [], part))
        return self

    def take(self, *records):
        self.outputs += self.processor.take(records)
        self.stored = {
            name: value for name, value in (self.stored | self.processor.changes()).items() if value is not None
        }
        if self.restarts:
            self.processor = RampsProcessor(self.site, self.stored)
        return self

    def of(self, kind):
        return [output for output in self.outputs if isinstance(output, kind)]

    def ramps(self):
        """The ramps that stand, after all withdrawals."""
        ramps = []
        for output in self.outputs:
            if isinstance(output, RampsWithdrawn):
                ramps = [ramp for ramp in ramps if ramp.time_s + ramp.interval_s < output.since_s]
            elif isinstance(output, Ramp):
                ramps.append(output)
        return ramps

    def steps(self):
        """The last word on each complete step, by its time."""
        readings = (reading for checked in self.of(Checked) for reading in checked.readings)
        return {reading.time_s: reading for reading in readings if reading.partial_until_s is None}

    def alerts(self, kind=None, state=None):
        return [alert for alert in self.of(Alert) if kind in (None, alert.kind) and state in (None, alert.state)]


def ramps_by_pandas(power_mw, capacity_mw, interval, timezone):
    """Indexed by each ramp's start: `change_mw`, `size`, `slot`, `rif` and `rif_global`."""
    interval = pd.Timedelta(interval)
    change_mw = (power_mw.shift(-1, freq=interval) - power_mw).dropna()
    at_end_mw = pd.Series(capacity_mw, power_mw.index).shift(-1, freq=interval)[change_mw.index]
    ramps = pd.DataFrame({"change_mw": change_mw, "size": change_mw.abs() / at_end_mw, "sign": np.sign(change_mw)})
    ramps["slot"] = ramps.index.tz_convert(timezone).strftime("%H:%M")
    for name, keys in (("rif", ["sign", "slot"]), ("rif_global", ["sign"])):
        groups = ramps[ramps["sign"] != 0].groupby(keys)["size"]
        largest = groups.transform(lambda sizes: sizes.rolling("365D", closed="left", min_periods=30).max())
        ramps[name] = ramps["size"] / largest
    return ramps


def statistics_by_pandas(records, step="1h", timezone="UTC"):
    """The `slots` of a site's statistics, from records in which a later value wins."""
    power_mw = pd.Series({pd.Timestamp(record["time"]): record["power_mw"] for record in records}).sort_index()
    ramps = ramps_by_pandas(power_mw, 100, step, timezone).query("sign != 0")
    return {
        (slot, "up" if sign > 0 else "down", name): value
        for (slot, sign), sizes_mw in ramps["change_mw"].abs().groupby([ramps["slot"], ramps["sign"]])
        for name, value in {
            "count": len(sizes_mw),
            "mean_mw": sizes_mw.mean(),
            "std_mw": sizes_mw.std(),
            "max_mw": sizes_mw.max(),
            "cv": sizes_mw.std() / sizes_mw.mean(),
            "rrf": sizes_mw.mean() / sizes_mw.max(),
        }.items()
        if not np.isnan(value)
    }


def flattened(statistics):
    """A reply of /api/sites/{site}/stats in the shape that `statistics_by_pandas` gives."""
    return {
        (slot["slot"], slot["direction"], name): value
        for slot in statistics["slots"]
        for name, value in slot.items()
        if name not in ("slot", "direction") and value is not None
    }
