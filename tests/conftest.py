"""Fixtures that any test may use. In CI a skipped test fails."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.servers import Broker, RedisServer

# Tests run side by side, and so do the workers they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failing_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failing_in_ci((yield))


def _failing_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of real data sets."""
    folder = Path(os.environ.get("RAMPWATCH_DATA", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data sets; point RAMPWATCH_DATA at their folder")
    return folder


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path / "broker.log") as server:
        yield server
