"""The control agent, live."""

from collections.abc import Collection
from importlib import import_module

import msgspec

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.runtime.isolation import IsolatedRunner
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput


class ControlRunner(IsolatedRunner):
    name = "control"
    topics = (topics.CONTROL_INPUTS,)
    decoder = msgspec.msgpack.Decoder(list[ControlInput])

    def serves(self, site: Site) -> bool:
        return site.plant is not None

    def owns_alert(self, alert: Alert) -> bool:
        return self.context.fleet.agent_of(alert) == self.name

    def firing_ids(self, processor: ControlProcessor) -> Collection[str]:
        return processor.firing_ids()

    def open(self, site: Site, stored: dict[str, bytes]) -> ControlProcessor:
        # Importing cvxpy takes seconds, which must not count against the first solve's deadline.
        import_module("rampwatch.models.control.planner")
        return ControlProcessor(site, stored)
