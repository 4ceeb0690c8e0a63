"""What a running worker has archived of January 2025."""


def history(worker, site="north"):
    return worker.get(f"/api/sites/{site}/history?from=2025-01-01T00:00:00Z&to=2025-01-31T00:00:00Z")


def archived(worker, site="north"):
    return [reading["power_mw"] for reading in history(worker, site)["readings"]]
