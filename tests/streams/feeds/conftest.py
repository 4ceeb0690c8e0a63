from contextlib import aclosing

import pytest

from rampwatch.streams.feeds.web import WebClient
from tests.support.feeds import Server


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("rampwatch.worker.feeds.FIRST_RETRY_S", 0.1)


@pytest.fixture
async def web(monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.web.FIRST_PAUSE_S", 0.01)
    monkeypatch.setattr("rampwatch.streams.feeds.web.FIRST_PACE_S", 0.001)
    monkeypatch.setattr("rampwatch.streams.feeds.web.MAX_PACE_S", 0.05)
    async with aclosing(WebClient()) as client:
        yield client


@pytest.fixture
def server():
    with Server() as running:
        yield running
