"""A master's connection: the library's, with the stop procedure that the standard lays down."""

import asyncio

from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci.common import APDUU, ApduFunction
from hat.drivers.iec60870.apci.transport import Transport

from rampwatch.settings.outlets import Iec104Settings

QUEUE_SIZE = 1024


class Link(apci.Connection):
    """STOPDT is confirmed only once the master has acknowledged every frame. The library confirms it at once."""

    def __init__(self, connection: net.Connection, settings: Iec104Settings) -> None:
        super().__init__(
            Transport(connection),
            always_enabled=False,
            response_timeout=settings.t1_s,
            supervisory_timeout=settings.t2_s,
            test_timeout=settings.t3_s,
            send_window_size=settings.k,
            receive_window_size=settings.w,
            send_queue_size=QUEUE_SIZE,
            receive_queue_size=QUEUE_SIZE,
        )
        # Set between STARTDT and STOPDT.
        self.started = asyncio.Event()
        self._is_stopping = False

    async def _process_apduu(self, apdu: APDUU) -> None:
        if apdu.function is ApduFunction.STOPDT_ACT:
            self._is_enabled = False
            self._is_stopping = True
            self.started.clear()
            if self._w:
                await self._write_apdus()
            await self._confirm_stop()
            return
        await super()._process_apduu(apdu)
        if apdu.function is ApduFunction.STARTDT_ACT:
            self._is_stopping = False
            self.started.set()

    async def _set_ack(self, ack: int) -> None:
        await super()._set_ack(ack)
        await self._confirm_stop()

    async def _confirm_stop(self) -> None:
        if self._is_stopping and not self._waiting_ack_handles:
            self._is_stopping = False
            await self._transport.write(APDUU(ApduFunction.STOPDT_CON))
