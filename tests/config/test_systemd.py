import subprocess
from pathlib import Path

from tests.support.servers import program

UNIT = Path(__file__).parents[2] / "config" / "systemd" / "rampwatch.service"


def test_systemd_accepts_the_unit():
    result = subprocess.run([program("systemd-analyze"), "verify", UNIT], capture_output=True, text=True)
    # An unknown key is only a warning, which names the file.
    assert (result.returncode, UNIT.name in result.stdout + result.stderr) == (0, False), result.stderr
