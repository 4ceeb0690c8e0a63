"""Reads the settings again on SIGHUP, and decides whether a running worker may take them."""

import asyncio
import signal
from collections.abc import Mapping
from pathlib import Path

from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.outlets.run import check_outlets_can_start
from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.settings.monitor import Settings, load_settings
from rampwatch.settings.operation import OperationSettings
from rampwatch.streams.errors import InputError, first_few
from rampwatch.worker.history import Histories

# A change of these takes a restart.
FIXED_KEYS = {*OperationSettings.model_fields, "agents"} - {"retention_s", "forecast_retention_s", "archive_queue_mb"}


class Reloader:
    """Without a file to read, it leaves SIGHUP alone."""

    def __init__(self, status: WorkerStatus, config: Path | None) -> None:
        self._status = status
        self._config = config
        self._is_asked = asyncio.Event()

    def listen(self) -> None:
        if self._config:
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._is_asked.set)
            # The command held it back while it was loading.
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])

    async def next_settings(self) -> Settings:
        """Waits for a SIGHUP that brings valid settings which differ from those in force."""
        while True:
            await self._is_asked.wait()
            self._is_asked.clear()
            try:
                settings, needing_restart = await in_thread(self._read)
            except Exception as error:  # Whatever is wrong with the file, the monitor must go on.
                self.refuse(error)
                continue
            self._status.warnings.pop("reload", None)
            if needing_restart:
                self._warn(f"a change of {', '.join(needing_restart)} takes a restart, and is left until then")
            if settings != self._status.settings:
                return settings
            log.info("reloaded the settings: nothing has changed")

    def refuse(self, error: Exception) -> None:
        cause = error if isinstance(error, InputError | OSError) else repr(error)
        self._warn(f"the new settings are refused, and the old ones stay: {cause}")

    async def record(self, before: Settings, service: FleetService) -> None:
        """Put a reload that has been applied in the log and the audit trail."""
        changes = _describe_changes(before, service.settings)
        await self._status.health.retry(lambda: service.archive.record_action("", "reload", "settings", detail=changes))
        log.info("reloaded the settings: %s", changes)

    def _read(self) -> tuple[Settings, list[str]]:
        """The file's settings with the fixed keys as they are in force, and the fixed keys that the file changes."""
        assert self._config
        current = self._status.settings
        read = load_settings(self._config)
        check_outlets_can_start(read)
        Histories(read).check(name for name, site in read.sites.items() if site != current.sites.get(name))
        values = {name: getattr(current if name in FIXED_KEYS else read, name) for name in Settings.model_fields}
        return Settings.model_construct(**values), _changed_keys(current, read, FIXED_KEYS)

    def _warn(self, warning: str) -> None:
        log.error("%s", warning)
        self._status.warnings["reload"] = warning


def describe_settings(settings: Settings) -> str:
    """One line, which holds no secret."""
    plants = sum(site.plant is not None for site in settings.sites.values())
    archive = settings.archive_location
    return (
        f"{len(settings.sites)} site(s), {len(settings.groups)} group(s), {plants} plant(s); "
        f"agents {', '.join(settings.running_agents)}; Kafka {settings.kafka or 'none'}; "
        f"Redis {_host(settings.redis) if settings.redis else 'embedded'}; "
        f"archive {_host(archive) if isinstance(archive, str) else archive or 'none'}"
    )


def _host(url: str) -> str:
    return url.partition("://")[2].rpartition("@")[2].partition("?")[0]


def _describe_changes(before: Settings, after: Settings) -> str:
    others = _changed_keys(before, after, set(Settings.model_fields) - {"sites", "groups"})
    parts = [
        *_table_changes("sites", before.sites, after.sites),
        *_table_changes("groups", before.groups, after.groups),
    ]
    return "; ".join(parts + [f"{key} changed" for key in others])


def _changed_keys(before: Settings, after: Settings, among: set[str]) -> list[str]:
    fields = Settings.model_fields.items()
    return [
        field.alias or name for name, field in fields if name in among and getattr(before, name) != getattr(after, name)
    ]


def _table_changes(table: str, before: Mapping[str, object], after: Mapping[str, object]) -> list[str]:
    names = {
        "added": [name for name in after if name not in before],
        "changed": [name for name in after if name in before and before[name] != after[name]],
        "removed": [name for name in before if name not in after],
    }
    return [f"{table} {change}: {first_few(listed)}" for change, listed in names.items() if listed]
