"""The demo: a real monitor, in this process, watches a front cross a dozen simulated farms."""

import asyncio
import socket
import tempfile
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

import msgspec
import pandas as pd
from msgspec import Struct

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.demo.storm import FARMS, FRONT, storm_fleet
from rampwatch.offline.recording import Recording
from rampwatch.reports.replay_files import write_results
from rampwatch.settings.monitor import Settings, load_settings
from rampwatch.streams import topics
from rampwatch.streams.files.write import write_csv
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.worker.monitor import Monitor
from rampwatch.worker.publish import paced_messages

USUAL_PORT = 8470
# A quarter of an hour takes this long for someone watching, and no time otherwise.
WATCHING_STEP_S = 2.0

_PLANT = """
wind = { capacity_mw = 100, curtailment_cost = 60 }
ramp_limit = { share = 0.3, per = "1h", applies_to = "export", penalty = 400 }
storage = [{ name = "battery", power_mw = 30, energy_mwh = 60, initial_mwh = 30, efficiency = 0.93, cycle_cost = 8 }]
"""


def run_demo(out: Path, port: int | None, at_terminal: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    print(f"The monitor first learns from {FRONT.ordinary_days} days of history, in about a minute.", flush=True)
    readings, storm_start = storm_fleet(FRONT, pd.Timestamp.now("UTC").floor("15min"))
    # Something for a newcomer to try the other commands on.
    write_csv(readings[readings["site"] == readings["site"].iloc[0]].drop(columns="site"), out / "farm.csv")
    with tempfile.TemporaryDirectory(prefix="rampwatch-demo-") as folder:
        settings = _set_up(Path(folder), readings[readings["time"] < storm_start], port or _free_port())
        demo = _Demo(settings, readings[readings["time"] >= storm_start], out, at_terminal)
        asyncio.new_event_loop().run_until_complete(demo.run())


def _set_up(folder: Path, history: pd.DataFrame, port: int) -> Settings:
    """The files that a user would write. The first farm has a battery and a ramp limit."""
    write_csv(history, folder / "history.csv")
    (folder / "plant.toml").write_text(_PLANT)
    lines = [f'http = "127.0.0.1:{port}"', "[defaults]", 'history = "history.csv"', 'timezone = "Europe/Dublin"']
    lines += ['train_on = "14d"']
    for position, (site, capacity_mw) in enumerate(history.groupby("site", sort=False)["capacity_mw"].first().items()):
        lines += [f"[sites.{site}]", f"capacity_mw = {capacity_mw}", 'plant = "plant.toml"' if position == 0 else ""]
    for region, farms in FARMS.groupby("region"):
        lines += [f"[groups.{region}]", f"members = {farms['site'].tolist()}"]
    lines += ["[groups.fleet]", f"members = {FARMS['region'].unique().tolist()}"]
    (folder / "monitor.toml").write_text("\n".join(lines))
    return load_settings(folder / "monitor.toml")


def _free_port() -> int:
    with socket.socket() as probe:
        with suppress(OSError):
            probe.bind(("127.0.0.1", USUAL_PORT))
            return USUAL_PORT
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _describe(setpoint: Setpoint) -> str:
    bounds = {"at least": setpoint.export_min_mw, "at most": setpoint.export_max_mw}
    band = " and ".join(f"{side} {power_mw:.1f} MW" for side, power_mw in bounds.items() if power_mw is not None)
    units = "".join(f", {name} {power_mw:+.1f} MW" for name, power_mw in setpoint.units.items())
    return f"Export {band or 'freely'}{units} ({setpoint.reason.replace('_', ' ')})."


class _Demo:
    def __init__(self, settings: Settings, storm: pd.DataFrame, out: Path, at_terminal: bool) -> None:
        self._settings = settings
        self._storm = storm
        self._out = out
        self._at_terminal = at_terminal
        self._recording = Recording(settings.fleet)
        self._monitor = Monitor(settings, self._record_outputs)

    async def run(self) -> None:
        monitoring = asyncio.create_task(self._monitor.run())
        sending = asyncio.create_task(self._send_storm())
        await asyncio.wait([monitoring, sending], return_when=asyncio.FIRST_COMPLETED)
        self._monitor.stopping.set()
        await monitoring
        if sending.done():
            sending.result()

    async def _send_storm(self) -> None:
        monitor = self._monitor
        console = f"http://{self._settings.http}/"
        await self._until_idle()
        assert monitor.service
        if self._at_terminal:
            print(f"The console is at {console}")
        print("A front comes in from the Atlantic. Times are Irish.", flush=True)
        by_site = (message for _, message in paced_messages(self._storm, self._settings, speed=1e12))
        while messages := list(islice(by_site, len(FARMS))):
            records = [record for message in messages for record in msgspec.json.decode(message)]
            await monitor.service.submit(topics.GENERATION, msgspec.json.encode(records))
            await asyncio.gather(self._until_idle(0.06), asyncio.sleep(WATCHING_STEP_S if self._at_terminal else 0))
        await self._until_idle()
        self._recording.open_incidents = await monitor.service.open_incidents()
        await in_thread(write_results, self._recording, self._out, monitor.metrics.text())
        print(f"The front has crossed the fleet. The report is {self._out / 'report.html'}", flush=True)
        if self._at_terminal:
            print(f"The console stays at {console} until Ctrl-C.", flush=True)
            await monitor.stopping.wait()

    async def _until_idle(self, for_s: float = 0.3) -> None:
        """Idle several times running, since a message may be on its way from one agent to the next."""
        idle_times = 0
        while idle_times < 3:
            await asyncio.sleep(for_s / 3)
            is_idle = not self._monitor.health.problems and all(runner.is_idle for runner in self._monitor.runners)
            idle_times = idle_times + 1 if is_idle else 0

    def _record_outputs(self, outputs: list[Struct]) -> None:
        self._recording.add(outputs)
        for output in outputs:
            if isinstance(output, Incident):
                state = output.severity if output.state == "firing" else "over"
                self._print(output.time, output.group, f"{output.kind} INCIDENT, {state}", output.message)
            elif isinstance(output, Alert) and (output.kind, output.state) == ("ramp", "firing"):
                self._print(output.time, output.site, f"ramp alert, {output.severity}", output.message)
            elif isinstance(output, Setpoint) and output.reason != "expiry":
                self._print(output.issued_at, output.site, "set-point", _describe(output))

    def _print(self, time: datetime, site: str, what: str, text: str) -> None:
        print(f"{time.astimezone(self._settings.series[site].zone):%H:%M}  {site:9} {what:27} {text}", flush=True)
