"""Runs the outlets that the settings name."""

import asyncio
from collections.abc import Coroutine
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.outlets.webhooks.sender import Sender
from rampwatch.service.fleet import FleetService
from rampwatch.settings.errors import input_errors
from rampwatch.settings.outlets import Iec104Settings
from rampwatch.streams.errors import InputError


async def run_outlets(service: FleetService) -> None:
    """Runs until it is cancelled. Only a fault in the settings ends it; a server that is away is waited for."""
    settings = service.settings
    senders = []
    for place, webhook in enumerate(settings.webhooks, 1):
        with input_errors(f"webhooks[{place}]"):
            senders.append(Sender(webhook, service.context))
    outlets: list[Coroutine[Any, Any, None]] = [sender.run() for sender in senders]
    if settings.iec104:
        outlets.append(_run_outstation(settings.iec104, service))
    try:
        async with asyncio.TaskGroup() as tasks:
            for outlet in outlets:
                tasks.create_task(outlet)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


async def _run_outstation(settings: Iec104Settings, service: FleetService) -> None:
    if not (find_spec("hat") and find_spec("hat.drivers")):
        raise InputError("iec104 needs an extra; install rampwatch[iec104]")
    outstation = await in_thread(import_module, "rampwatch.outlets.iec104.outstation")
    await outstation.Outstation(settings, service).run()
