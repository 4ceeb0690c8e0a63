"""Listens for masters, answers them, and tells each of them every change."""

import asyncio
import logging
from contextlib import suppress

from hat.drivers import iec104, net
from hat.drivers.iec60870.apci import ConnectionDisabledError

from rampwatch.agents.runtime.health import log
from rampwatch.outlets.iec104 import asdus
from rampwatch.outlets.iec104.event_buffer import EventBuffer
from rampwatch.outlets.iec104.link import Link
from rampwatch.outlets.iec104.points import Point
from rampwatch.outlets.iec104.process_image import ProcessImage
from rampwatch.service.fleet import FleetService
from rampwatch.settings.outlets import Iec104Settings
from rampwatch.streams.errors import InputError

MAX_MASTERS = 16


class Outstation:
    def __init__(self, settings: Iec104Settings, service: FleetService) -> None:
        self._settings = settings
        self._image = ProcessImage(service, settings.bases(service.settings.series))
        self._buffer = EventBuffer()
        self._masters = 0
        self._last_refused: str | None = None
        self._connections = service.context.metrics.outstation_connections.labels("iec104")
        # The library logs a traceback for every malformed frame.
        logging.getLogger("hat").setLevel(logging.CRITICAL)

    async def run(self) -> None:
        await self._image.fill()
        try:
            server = await net.listen(self._serve, net.TcpAddress(*self._settings.host_and_port), bind_connections=True)
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"iec104.address: cannot listen on {self._settings.address} ({cause}); change it"
            ) from None
        log.info("iec104: serving %d points on %s", len(self._image.points), self._settings.address)
        self._connections.set_function(lambda: self._masters)
        try:
            await self._image.scan_forever(self._buffer.append)
        finally:
            await server.async_close()

    async def _serve(self, connection: net.Connection) -> None:
        host = connection.info.remote_addr.host
        if not self._settings.admits(host) or self._masters >= MAX_MASTERS:
            if host != self._last_refused:
                why = f"{MAX_MASTERS} masters are connected" if self._settings.admits(host) else "it is not in peers"
                log.warning("iec104: refused %s: %s", host, why)
            self._last_refused = host
            connection.close()
            return
        log.info("iec104: %s connected", host)
        self._masters += 1
        link = Link(connection, self._settings)
        try:
            await _Session(link, self._settings, self._image, self._buffer).run()
        finally:
            link.close()
            self._masters -= 1
            log.info("iec104: %s left", host)


class _Session:
    """One master's connection. A change stays due to its host until the master has acknowledged it."""

    def __init__(self, link: Link, settings: Iec104Settings, image: ProcessImage, buffer: EventBuffer) -> None:
        self._link = link
        self._host = link.info.remote_addr.host
        self._settings = settings
        self._image = image
        self._buffer = buffer
        # Set once the changes from before STARTDT are sent. An answer must not be followed by older values.
        self._caught_up = asyncio.Event()

    async def run(self) -> None:
        tasks = [asyncio.create_task(job) for job in (self._report(), self._answer(), self._link.wait_closing())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with suppress(ConnectionError):
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _answer(self) -> None:
        while True:
            request = await self._link.receive()
            await self._caught_up.wait()
            # One at a time, so that each point is read as it is sent and the agents get their turns.
            for asdu in asdus.answer(bytes(request), self._image.points, self._settings):
                await self._link.send(asdu)
                await asyncio.sleep(0)

    async def _report(self) -> None:
        while self._link.is_open:
            await self._link.started.wait()
            try:
                await self._report_until_stopped()
            except* ConnectionDisabledError:
                self._caught_up.clear()
            except* ConnectionError:
                self._link.close()

    async def _report_until_stopped(self) -> None:
        backlog_end = self._buffer.end
        position = self._buffer.first_unacknowledged(self._host)
        if (lost := backlog_end - self._settings.buffer - position) > 0:
            log.warning("iec104: %s has missed %d changes, for which the buffer had no room", self._host, lost)
            position += lost
        window = asyncio.Semaphore(self._settings.k)
        async with asyncio.TaskGroup() as sending:
            while True:
                if position >= backlog_end:
                    self._caught_up.set()
                change = await self._buffer.get(position)
                if change is None:
                    raise ConnectionError("the master has fallen too far behind")
                await window.acquire()
                task = sending.create_task(self._send_change(position, *change))
                task.add_done_callback(lambda _: window.release())
                position += 1

    async def _send_change(self, position: int, address: int, point: Point) -> None:
        # An order that has since been replaced or has expired is not given late.
        if not point.is_order or self._image.points[address] == point:
            asdu = asdus.report(address, point, iec104.DataResCause.SPONTANEOUS, self._settings)
            await self._link.send(asdus.encode(asdu), wait_ack=True)
            self._buffer.acknowledge(self._host, position)
