"""An IEC 60870-5-104 master that shares no code with the outstation: c104, on lib60870."""

import asyncio
import struct
from contextlib import suppress
from typing import NamedTuple

import c104

from tests.support.outlets import until


class Report(NamedTuple):
    address: int
    cause: c104.Cot
    type: c104.Type
    value: object
    quality: c104.Quality
    time: object


class Master:
    def __init__(self, port):
        self.reports = []
        self.frames = []
        self._client = c104.Client(tick_rate_ms=50, command_timeout_ms=5000)
        # Left to start a connection by itself, c104 sometimes never sends a byte.
        self.connection = self._client.add_connection(ip="127.0.0.1", port=port, init=c104.Init.MUTED)

        # c104 checks the callbacks' annotations.
        def on_point(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            self.reports.append(
                Report(point.io_address, message.cot, message.type, point.value, point.quality, point.recorded_at)
            )
            return c104.ResponseState.SUCCESS

        def on_new_point(client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type) -> None:
            station.add_point(io_address=io_address, type=point_type).on_receive(callable=on_point)

        def on_frame(connection: c104.Connection, data: bytes) -> None:
            self.frames.append(data)

        self.station = self.connection.add_station(common_address=1)
        self._client.on_new_point(callable=on_new_point)
        self.connection.on_receive_raw(callable=on_frame)

    def of(self, address):
        return [report for report in self.reports if report.address == address]

    def newest(self, address):
        return self.of(address)[-1]

    def heard(self, type_, cause, negative=False):
        told = (c104.explain_bytes_dict(apdu=frame) for frame in list(self.frames))
        return any(
            (frame.get("type"), frame.get("cot"), frame.get("negative")) == (type_, cause, negative) for frame in told
        )

    async def __aenter__(self):
        await asyncio.to_thread(self._client.start)
        await until(lambda: self.connection.is_connected)
        await asyncio.to_thread(self.connection.unmute)
        await until(lambda: self.connection.state == c104.ConnectionState.OPEN)
        return self

    async def interrogated(self):
        await asyncio.to_thread(self.connection.interrogation, 0xFFFF, wait_for_response=False)
        await until(lambda: self.heard(c104.Type.C_IC_NA_1, c104.Cot.ACTIVATION_TERMINATION))

    async def __aexit__(self, *_):
        await asyncio.to_thread(self._client.stop)


class RawMaster:
    """Writes and reads single frames, for what a well-behaved master would not let a test see. Data is in hex."""

    def __init__(self, port):
        self._port = port
        self._sent = 0

    async def write(self, apdu):
        self.writer.write(bytes([0x68, len(apdu) // 2]) + bytes.fromhex(apdu))
        await self.writer.drain()

    async def request(self, asdu):
        await self.write(struct.pack("<HH", self._sent << 1, 0).hex() + asdu)
        self._sent += 1

    async def acknowledge(self, frames):
        await self.write(struct.pack("<HH", 1, frames << 1).hex())

    async def read(self):
        """The four control bytes, and then any ASDU."""
        _, size = await asyncio.wait_for(self.reader.readexactly(2), 30)
        return await self.reader.readexactly(size)

    async def is_silent(self):
        with suppress(TimeoutError):
            return not await asyncio.wait_for(self.read(), 0.3)
        return True

    async def __aenter__(self):
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self._port)
        await self.write("07000000")
        assert (await self.read()).hex() == "0b000000"
        return self

    async def __aexit__(self, *_):
        self.writer.close()
