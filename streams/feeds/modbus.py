"""Readings from the registers of a Modbus TCP device, or of several behind a gateway."""

import asyncio
import math
import struct
import time
from collections.abc import AsyncGenerator, Mapping, Sequence

from pymodbus.client import AsyncModbusTcpClient, AsyncModbusTlsClient
from pymodbus.exceptions import ConnectionException, ModbusException, ModbusIOException
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.plant import ModbusSettings
from rampwatch.streams.feeds.tracker import Message, Tracker

TIMEOUT_S = 3
# A device that does not answer costs the others a timeout, so it is asked only this often while they do answer.
SILENT_DEVICE_EVERY_S = 30
MAX_POWER_OF_TEN = 10

# Each type's letter for `struct`, and its code for no value as SunSpec has it. That of the floats is NaN.
_DATA_TYPES = {
    "int16": ("h", -0x8000),
    "uint16": ("H", 0xFFFF),
    "int32": ("i", -0x8000_0000),
    "uint32": ("I", 0xFFFF_FFFF),
    "int64": ("q", -0x8000_0000_0000_0000),
    "uint64": ("Q", 0xFFFF_FFFF_FFFF_FFFF),
    "float32": ("f", math.nan),
    "float64": ("d", math.nan),
}
_EXCEPTIONS = {
    1: "it has no such kind of register; check register_type",
    2: "it has no such register; addresses count from 0, so 40001 in a manual is often register = 0",
    6: "it is busy",
    10: "the gateway has no path to it; check device",
    11: "it does not answer the gateway; check device",
}


class ModbusFeed:
    """One connection serves all the sites, since many devices allow only one or two. Values are stamped on arrival."""

    def __init__(self, sites: Mapping[Tracker, ModbusSettings]) -> None:
        self._sites = sites
        self._server = next(iter(sites.values()))
        self._every_s = min(own.every_s for own in sites.values())
        # The devices that did not answer their last request, and when to ask each again.
        self._silent_until_s: dict[int, float] = {}

    async def poll(self) -> AsyncGenerator[Message | None]:
        client = self._client()
        self._silent_until_s.clear()
        keys = "url, ca_file and certificate_file" if isinstance(client, AsyncModbusTlsClient) else "url"
        try:
            if not await client.connect():
                raise InputError(f"{self._server.url} cannot be reached; check the network and {keys}")
            while True:
                for tracker, own in self._sites.items():
                    if registers := await self._read(client, own, tracker):
                        yield tracker.sample(time.time(), decode_power_mw(own, registers))
                if not client.connected:
                    raise ConnectionException("closed")
                if all(own.device in self._silent_until_s for own in self._sites.values()):
                    raise InputError(f"no device at {self._server.url} answers; check the network and `device`")
                yield None
                # On the clock's own grid, so that every step has the same number of values.
                await asyncio.sleep(self._every_s - time.time() % self._every_s)
        except ModbusException:
            raise InputError(f"{self._server.url} closed the connection; if this lasts, check {keys}") from None
        finally:
            client.close()

    async def _read(self, client: AsyncModbusTcpClient, own: ModbusSettings, tracker: Tracker) -> Sequence[int] | None:
        """The site's registers, or None if the device does not give them, which is then the site's problem."""
        tracker.problem = f"device {own.device} at {own.url} does not answer; check it and `device`"
        if time.monotonic() < self._silent_until_s.get(own.device, 0):
            return None
        read = client.read_holding_registers if own.register_type == "holding" else client.read_input_registers
        try:
            reply = await read(own.addresses.start, count=len(own.addresses), device_id=own.device)
        except ModbusIOException:
            # One lost answer is no reason to wait.
            wait_s = SILENT_DEVICE_EVERY_S if own.device in self._silent_until_s else 0
            self._silent_until_s[own.device] = time.monotonic() + wait_s
            return None
        self._silent_until_s.pop(own.device, None)
        if reply.isError() or len(reply.registers) != len(own.addresses):
            reason = _EXCEPTIONS.get(reply.exception_code, f"its exception code is {reply.exception_code}")
            tracker.problem = f"device {own.device} at {own.url} refuses register {own.register_address}: {reason}"
            return None
        tracker.problem = None
        return reply.registers

    def _client(self) -> AsyncModbusTcpClient:
        url = URL(self._server.url)
        options = {"port": url.port, "timeout": TIMEOUT_S, "retries": 0, "reconnect_delay": 0}
        client = (
            AsyncModbusTlsClient(str(url.host), sslctx=self._server.tls_context(), **options)  # type: ignore[arg-type]
            if url.scheme == "tls"
            else AsyncModbusTcpClient(str(url.host), **options)  # type: ignore[arg-type]
        )
        client.set_max_no_responses(len(self._sites) + 1)
        return client


def decode_power_mw(own: ModbusSettings, registers: Sequence[int]) -> float | None:
    """The power in the registers at `own.addresses`, or None if they say that there is no value."""
    by_address = dict(zip(own.addresses, registers, strict=True))
    words = [by_address[address] for address in own.value_addresses]
    data = struct.pack(f">{len(words)}H", *(words if own.word_order == "big" else reversed(words)))
    letter, no_value = _DATA_TYPES[own.data_type]
    (value,) = struct.unpack(f">{letter}", data)
    if letter == "f":
        value = float(f"{value:.7g}")  # A 32-bit 0.1 stays 0.1.
    if value == no_value or value in own.missing or int.from_bytes(data) in own.missing:
        return None
    if own.scale_register is None:
        return own.power_mw(value)
    exponent = int.from_bytes(by_address[own.scale_register].to_bytes(2), signed=True)
    return own.power_mw(value * 10.0**exponent) if abs(exponent) <= MAX_POWER_OF_TEN else None
