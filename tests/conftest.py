"""Fixtures that any test may use. In CI a skipped test fails."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import kafka_broker
from tests.support.servers import RedisServer

# Tests run side by side, and so do the workers they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        config.add_cleanup(kafka_broker.prepare_shared_broker())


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
def broker():
    """A namespace of its own on the Apache Kafka that all tests share, or on the one at RAMPWATCH_TEST_KAFKA."""
    return kafka_broker.Namespace(os.environ.get("RAMPWATCH_TEST_KAFKA") or kafka_broker.shared_broker().address)


@pytest.fixture
def shared_broker():
    """That broker's other listeners."""
    return kafka_broker.shared_broker()
