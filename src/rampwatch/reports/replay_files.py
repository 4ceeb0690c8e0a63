"""The files that a replay or the demo leaves."""

from pathlib import Path

import msgspec

from rampwatch.offline.forecasts_csv import forecast_table
from rampwatch.offline.recording import Recording
from rampwatch.reports.replay import write_report
from rampwatch.streams.files.write import write_csv
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.readings import Rejected
from rampwatch.streams.messages.setpoints import Setpoint


def write_results(recording: Recording, out: Path, metrics: bytes) -> None:
    out.mkdir(parents=True, exist_ok=True)
    write_csv(recording.ramps_table(), out / "ramps.csv")
    write_csv(forecast_table(recording.of(Forecast)), out / "forecasts.csv")
    lines = msgspec.json.Encoder().encode_lines
    (out / "alerts.jsonl").write_bytes(lines(recording.alerts()))
    (out / "incidents.jsonl").write_bytes(lines(recording.incidents()))
    (out / "setpoints.jsonl").write_bytes(lines(recording.of(Setpoint)))
    (out / "rejected.jsonl").write_bytes(lines(recording.of(Rejected)))
    (out / "metrics.prom").write_bytes(metrics)
    (out / "summary.json").write_bytes(msgspec.json.format(msgspec.json.encode(recording.summary())) + b"\n")
    write_report(out / "report.html", recording)
