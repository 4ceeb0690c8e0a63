"""Listens for masters, and tells each of them every change."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress

from hat.drivers import iec104, net

from rampwatch.agents.runtime.health import log
from rampwatch.outlets.iec104 import asdus
from rampwatch.outlets.iec104.points import Point
from rampwatch.outlets.iec104.process_image import ProcessImage
from rampwatch.service.fleet import FleetService
from rampwatch.settings.outlets import Iec104Settings
from rampwatch.streams.errors import InputError

MAX_MASTERS = 16
# A master that falls further behind is cut off. It connects and interrogates again, which puts it right.
MAX_WAITING = 100_000

Change = tuple[int, Point]


class Outstation:
    def __init__(self, settings: Iec104Settings, service: FleetService) -> None:
        self._settings = settings
        self._image = ProcessImage(service, settings.bases(service.settings.sites), self._broadcast)
        self._masters: dict[iec104.Connection, asyncio.Queue[Change]] = {}
        self._last_refused: str | None = None
        service.context.metrics.outstation_connections.labels("iec104").set_function(lambda: len(self._masters))
        # The library logs a traceback for every malformed frame.
        logging.getLogger("hat").setLevel(logging.CRITICAL)

    async def run(self) -> None:
        await self._image.fill()
        try:
            server = await iec104.listen(self._serve, net.TcpAddress(*self._settings.host_and_port))
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"iec104.address: cannot listen on {self._settings.address} ({cause}); change it"
            ) from None
        log.info("iec104: serving %d points on %s", len(self._image.points), self._settings.address)
        try:
            await self._image.scan_forever()
        finally:
            await server.async_close()

    def _broadcast(self, address: int, point: Point) -> None:
        for master, changes in self._masters.items():
            if changes.full():
                master.close()
            elif master.is_enabled:
                changes.put_nowait((address, point))

    async def _serve(self, master: iec104.Connection) -> None:
        host = master.info.remote_addr.host
        if not self._settings.admits(host) or len(self._masters) >= MAX_MASTERS:
            if host != self._last_refused:
                why = f"{MAX_MASTERS} masters are connected" if self._settings.admits(host) else "it is not in peers"
                log.warning("iec104: refused %s: %s", host, why)
            self._last_refused = host
            master.close()
            return
        log.info("iec104: %s connected", host)
        self._masters[master] = changes = asyncio.Queue[Change](MAX_WAITING)
        reporting = asyncio.create_task(self._report(master, changes))
        try:
            with suppress(ConnectionError):
                await self._answer(master)
        finally:
            reporting.cancel()
            del self._masters[master]
            log.info("iec104: %s left", host)

    async def _report(self, master: iec104.Connection, changes: asyncio.Queue[Change]) -> None:
        with suppress(ConnectionError):
            while True:
                address, point = await changes.get()
                await _send(master, [asdus.report(address, point, iec104.DataResCause.SPONTANEOUS, self._settings)])

    async def _answer(self, master: iec104.Connection) -> None:
        while True:
            try:
                requests = await master.receive()
            except ConnectionError:
                raise
            except Exception:  # An ASDU that is cut short or of a private type; the library raises all sorts.
                await asyncio.sleep(0)
                continue
            for request in requests:
                await _send(master, asdus.answer(request, self._image.points, self._settings))


async def _send(master: iec104.Connection, messages: Iterable[iec104.Msg]) -> None:
    """One at a time, so that each point is read as it is sent and the agents get their turns."""
    for message in messages:
        await master.send([message])
        await asyncio.sleep(0)
