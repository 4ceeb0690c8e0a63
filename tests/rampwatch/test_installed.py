"""The product as it is installed, away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import rampwatch
from tests.support.command import RAMPWATCH

ROOT = Path(__file__).parents[2]
COMMANDS = "demo run publish replay convert analyze reserve detect backtest forecast dispatch simulate export import"


def test_help_imports_nothing_heavy():
    result = subprocess.run([sys.executable, "-X", "importtime", RAMPWATCH, "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "cvxpy", "pandas", "faust"}
    for command in COMMANDS.split():
        assert f"\n  {command} " in result.stdout


def test_every_export_is_there_and_documented():
    assert [name for name in rampwatch.__all__ if not getattr(rampwatch, name).__doc__] == []


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The contents of a wheel that was built from the sdist, as a release is."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "-nqq", "--outdir", folder, ROOT], check=True)
    assert len(list(folder.glob("*.tar.gz"))) == 1
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "installed")
    return folder / "installed"


def test_the_wheel_installs_one_name_and_every_file(installed):
    assert [path.name for path in installed.iterdir() if path.suffix != ".dist-info"] == ["rampwatch"]
    for folder, _, names in os.walk(ROOT / "src", followlinks=True):
        if Path(folder).name != "__pycache__":
            packaged = installed / Path(folder).relative_to(ROOT / "src")
            assert [name for name in names if not (packaged / name).is_file()] == []


def test_the_wheel_is_imported_beside_a_users_own_modules(installed, tmp_path):
    for name in ("models", "streams", "agents"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'the user'")
    (tmp_path / "script.py").write_text(
        "import agents, models, streams, rampwatch\n"
        "exports = [getattr(rampwatch, name) for name in rampwatch.__all__]\n"
        "print(rampwatch.__file__, {agents.OWNER, models.OWNER, streams.OWNER})\n"
    )
    env = os.environ | {"PYTHONPATH": str(installed)}
    script = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert script.stdout == f"{installed / 'rampwatch' / '__init__.py'} {{'the user'}}\n", script.stderr


def test_the_demo_runs_from_the_wheel(installed, tmp_path):
    env = os.environ | {"PYTHONPATH": str(installed)}
    command = [RAMPWATCH, "demo", "--out", "storm"]
    demo = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=400)
    assert demo.returncode == 0, demo.stderr
    assert "set-point" in demo.stdout

    out = tmp_path / "storm"
    alerts = [json.loads(line) for line in (out / "alerts.jsonl").read_text().splitlines()]
    assert {alert["kind"] for alert in alerts} == {"rif", "ramp", "forecast"}
    falls = [alert["kind"] for alert in alerts if alert["site"] == "headland" and alert["direction"] == "down"]
    assert falls.index("forecast") < falls.index("ramp")
    incidents = [json.loads(line) for line in (out / "incidents.jsonl").read_text().splitlines()]
    assert incidents[0]["kind"] == "forecast"
    ramps = [incident for incident in incidents if incident["kind"] == "ramp"]
    assert [(one["id"], one["severity"]) for one in ramps] == [
        (ramps[0]["id"], "warning"),
        (ramps[0]["id"], "critical"),
    ]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["readings"], summary["forecasts"]) == (12 * 40, (12 + 3) * 40)
    assert summary["setpoints"] > 0
    assert (out / "farm.csv").read_text().startswith("time,power_mw,capacity_mw,")
