"""What a running worker has archived of January 2025."""

import pytest

from tests.support.servers import wait_for


def history(worker, site="north"):
    path = f"/api/sites/{site}/history?from=2025-01-01T00:00:00Z&to=2025-01-31T00:00:00Z"
    return wait_for(lambda: worker.get(path), "the archive to answer")


def wait_until_archived(worker, site, records):
    """A query waits only a moment for what is queued, which a busy machine may overrun."""
    expected = pytest.approx([record["power_mw"] for record in records])
    wait_for(lambda: archived(worker, site) == expected, f"the readings of {site} in the archive")


def archived(worker, site="north"):
    return [reading["power_mw"] for reading in history(worker, site)["readings"]]
