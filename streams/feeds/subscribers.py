"""What the MQTT and Kafka sources do alike with a message."""

from collections.abc import Mapping

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.mapping import MessageMapper, Record
from rampwatch.streams.feeds.settings.plant import FieldMapping
from rampwatch.streams.feeds.tracker import Tracker


class Subscribers:
    """The sites that read one topic."""

    def __init__(self, mappings: Mapping[Tracker, FieldMapping], context: FeedContext) -> None:
        self._trackers = {tracker.site: tracker for tracker in mappings}
        self._mapper = MessageMapper({tracker.site: mapping for tracker, mapping in mappings.items()})
        self._context = context
        self._heard: set[str] = set()

    def records(self, body: bytes, arrival_s: float | None) -> list[Record]:
        """A message that cannot be mapped is only a warning once others could be: a topic may carry several kinds."""
        records = []
        for site, result in self._mapper.map(body, arrival_s) if body else ():
            if not isinstance(result, InputError):
                records.append(result)
                self._heard.add(site)
                self._trackers[site].problem = None
            elif site in self._heard or (arrival_s is None and not self._context.is_check):
                self._context.warn(str(result))
            else:
                self._trackers[site].problem = str(result)
        return records
