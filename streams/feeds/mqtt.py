"""Readings from an MQTT broker."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from hashlib import blake2s
from secrets import token_hex

import aiomqtt
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.mapping import Record
from rampwatch.streams.feeds.settings.plant import MqttSettings
from rampwatch.streams.feeds.subscribers import Subscribers
from rampwatch.streams.feeds.tracker import MAX_RECORDS, Message, Tracker, generation_messages

TIMEOUT_S = 5
# A broker that has vanished without a word is noticed within twice this.
KEEP_ALIVE_S = 15
# Only messages of QoS 0 can pile up while nothing can be stored. The broker holds back the others.
MAX_WAITING_MESSAGES = 100_000
_AT_LEAST_ONCE = 1
_REFUSED_LOGIN = (4, 5, 134, 135)


class MqttFeed:
    """One connection serves all the sites. The broker keeps their messages of QoS 1 and 2 until we have stored them."""

    def __init__(self, sites: Mapping[Tracker, MqttSettings], context: FeedContext) -> None:
        self._sites = sites
        self._server = next(iter(sites.values()))
        self._context = context
        self._subscribers = {
            topic: Subscribers({tracker: own for tracker, own in sites.items() if own.topic == topic}, context)
            for topic in dict.fromkeys(own.topic for own in sites.values())
        }
        self._patterns = [topic for topic in self._subscribers if set(topic) & set("+#") or topic.startswith("$share/")]

    async def poll(self) -> AsyncGenerator[Message | None]:
        client = self._client()
        # aiomqtt acknowledges on arrival, and has no setting for it. The Paho client beneath it has.
        paho = client._client
        paho.manual_ack_set(True)
        try:
            async with client, aclosing(_batches(client)) as batches:
                await self._subscribe(client)
                async for batch in batches:
                    if batch is None:
                        yield None
                        continue
                    for message in generation_messages([record for each in batch for record in self._records(each)]):
                        yield message
                    for each in batch:
                        paho.ack(each.mid, each.qos)
        except aiomqtt.MqttError as error:
            if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _REFUSED_LOGIN:
                raise InputError(f"{self._server.url} refuses the login; check username and password_env") from None
            raise InputError(f"{self._server.url} cannot be used ({error}); check the network and url") from None

    def _client(self) -> aiomqtt.Client:
        url = URL(self._server.url)
        username, password = self._server.credentials()
        if self._context.is_check:
            client_id = f"rampwatch-check-{token_hex(3)}"
        else:
            # Two connections to one broker, with other logins or spellings of its address, must not oust each other.
            login = blake2s(
                repr((self._server.url, username, str(self._server.certificate_file))).encode(), digest_size=2
            )
            client_id = self._server.client_id or f"{self._context.session_name}{login.hexdigest()}"
        return aiomqtt.Client(
            str(url.host),
            int(url.port or 0),
            username=username,
            password=password,
            identifier=client_id,
            clean_session=self._context.is_check,
            tls_context=self._server.tls_context() if url.scheme == "mqtts" else None,
            timeout=TIMEOUT_S,
            keepalive=KEEP_ALIVE_S,
            max_queued_incoming_messages=MAX_WAITING_MESSAGES,
        )

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        """At every connection, since a broker that was restarted may have forgotten us."""
        codes = await client.subscribe([(topic, _AT_LEAST_ONCE) for topic in self._subscribers])
        refused = {
            topic for topic, code in zip(self._subscribers, codes, strict=True) if getattr(code, "is_failure", 0)
        }
        for tracker, own in self._sites.items():
            refusal = f"{own.url} refuses the topic {own.topic!r}; give this login the right to read it"
            tracker.problem = refusal if own.topic in refused else None

    def _records(self, message: aiomqtt.Message) -> list[Record]:
        topics = {message.topic.value, *filter(message.topic.matches, self._patterns)} & self._subscribers.keys()
        arrival_s = None if message.retain else time.time()
        return [record for topic in topics for record in self._subscribers[topic].records(message.payload, arrival_s)]


async def _batches(client: aiomqtt.Client) -> AsyncGenerator[list[aiomqtt.Message] | None]:
    """The messages that have come, as soon as they have, and None once a second."""
    messages = client.messages
    # It is not cancelled when a second is over, since that could lose a message.
    arrival = asyncio.ensure_future(anext(messages))
    try:
        while True:
            until_s = time.monotonic() + 1
            while (wait_s := until_s - time.monotonic()) > 0 and (await asyncio.wait([arrival], timeout=wait_s))[0]:
                batch = [arrival.result()]
                batch += [await anext(messages) for _ in range(min(len(messages), MAX_RECORDS))]
                arrival = asyncio.ensure_future(anext(messages))
                yield batch
            yield None
    finally:
        arrival.cancel()
        await asyncio.gather(arrival, return_exceptions=True)
