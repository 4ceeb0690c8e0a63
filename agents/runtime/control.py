"""The control agent, live."""

from importlib import import_module

import msgspec

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.runtime.isolation import IsolatedRunner
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.forecasts import ControlInput


class ControlRunner(IsolatedRunner):
    name = "control"
    topics = (topics.CONTROL_INPUTS,)
    decoder = msgspec.msgpack.Decoder(list[ControlInput])

    def serves(self, site: Site) -> bool:
        return site.plant is not None

    def open(self, site: Site, stored: dict[str, bytes]) -> ControlProcessor:
        # Importing cvxpy takes seconds, which must not count against the first solve's deadline.
        import_module("rampwatch.models.control.planner")
        return ControlProcessor(site, stored)
