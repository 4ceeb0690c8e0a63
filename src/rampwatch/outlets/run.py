"""Runs the outlets that the settings name."""

import asyncio
from collections.abc import Coroutine
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.outlets.email import MailServer
from rampwatch.outlets.sender import Receiver, Sender
from rampwatch.outlets.webhooks.receiver import WebhookReceiver
from rampwatch.service.fleet import FleetService
from rampwatch.settings.errors import input_errors
from rampwatch.settings.monitor import Settings
from rampwatch.settings.outlets import Iec104Settings, QueueSettings
from rampwatch.streams.errors import InputError


def outlet_queues(settings: Settings) -> list[str]:
    """The queues that the journal must fill."""
    return [outlet.queue for outlet in (*settings.webhooks, *settings.email)]


def check_outlets_can_start(settings: Settings) -> None:
    """Raises `InputError` for a missing secret, certificate file or extra. It uses no network."""
    _receivers(settings)
    if settings.iec104 and not (find_spec("hat") and find_spec("hat.drivers")):
        raise InputError("iec104 needs an extra; install rampwatch[iec104]")


async def run_outlets(service: FleetService) -> None:
    """Runs until it is cancelled. Only a fault in the settings ends it; a server that is away is waited for.

    Once cancelled it has freed its port and its leases, so it can be started again with other settings.
    """
    settings = service.settings
    check_outlets_can_start(settings)
    outlets: list[Coroutine[Any, Any, None]] = [
        Sender(queue, receiver, service).run() for queue, receiver in _receivers(settings)
    ]
    if settings.iec104:
        outlets.append(_run_outstation(settings.iec104, service))
    try:
        async with asyncio.TaskGroup() as tasks:
            for outlet in outlets:
                tasks.create_task(outlet)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


def _receivers(settings: Settings) -> list[tuple[QueueSettings, Receiver]]:
    receivers: list[tuple[QueueSettings, Receiver]] = []
    for place, webhook in enumerate(settings.webhooks, 1):
        with input_errors(f"webhooks[{place}]"):
            receivers.append((webhook, WebhookReceiver(webhook, settings.series)))
    for place, email in enumerate(settings.email, 1):
        with input_errors(f"email[{place}]"):
            receivers.append((email, MailServer(email, settings.series)))
    return receivers


async def _run_outstation(settings: Iec104Settings, service: FleetService) -> None:
    outstation = await in_thread(import_module, "rampwatch.outlets.iec104.outstation")
    await outstation.Outstation(settings, service).run()
