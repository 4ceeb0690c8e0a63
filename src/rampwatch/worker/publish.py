"""Sends a plain frame to a running monitor."""

import os
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import pandas as pd
from kafka import KafkaProducer
from tenacity import retry, retry_if_exception, stop_after_delay, wait_fixed

from rampwatch.offline.records import weather_ahead_s
from rampwatch.settings.monitor import Settings
from rampwatch.streams import topics
from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.errors import InputError
from rampwatch.streams.kafka.admin import create_topics
from rampwatch.streams.kafka.cluster import TIMEOUT_S, Cluster

RECORDS_PER_MESSAGE = 200
TOKEN_VARIABLE = "RAMPWATCH_WRITE_TOKEN"
# A monitor that is starting, or that asks for a pause, is waited for this long.
WAIT_S = 60

Send = Callable[[str, bytes], None]


def choose_site(frame: pd.DataFrame, settings: Settings, file_stem: str | None) -> pd.DataFrame:
    """Check the frame's sites against the settings. A file that names no site may go to the only one there is."""
    names = list(frame["site"].unique())
    if len(settings.sites) == 1 and len(names) == 1 and file_stem and names[0].startswith(file_stem):
        return frame.assign(site=next(iter(settings.sites)))
    if unknown := [name for name in names if name not in settings.sites]:
        known = ", ".join(list(settings.sites)[:5])
        raise InputError(f"site {unknown[0]!r} is not in the settings; name one with --site ({known}), or add it")
    return frame


def publish_frame(
    frame: pd.DataFrame, settings: Settings, speed: float | None, on_progress: Callable[[int, int], None]
) -> None:
    with _over_kafka(settings.cluster, settings.partitions) if settings.cluster else _over_http(settings) as send:
        for site, message in paced_messages(frame, settings, speed, on_progress):
            send(site, message)


def paced_messages(
    frame: pd.DataFrame, settings: Settings, speed: float | None, on_progress: Callable[[int, int], None] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each site's records in arrays, in time order, and at `speed` times real time if that is given."""
    records = _in_sending_order(frame, settings)
    if speed is None:
        batches = records.groupby(records.groupby("site").cumcount() // RECORDS_PER_MESSAGE)
    else:
        batches = records.groupby("due")
    started_s = time.monotonic()
    done = 0
    for _, batch in batches:
        if speed is not None:
            elapsed_s = (batch["due"].iloc[0] - records["due"].iloc[0]).total_seconds()
            time.sleep(max(0, started_s + elapsed_s / speed - time.monotonic()))
        by_site: dict[str, list[dict[str, Any]]] = {}
        for record in batch.drop(columns="due").to_dict("records"):
            by_site.setdefault(record["site"], []).append({k: v for k, v in record.items() if v == v})
        for site, of_site in by_site.items():
            yield site, msgspec.json.encode(of_site)
        done += len(batch)
        if on_progress:
            on_progress(done, len(records))


def _in_sending_order(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Forecast columns go ahead in records of their own, on the same topic, since two topics keep no common order."""
    numbers = frame.select_dtypes("number").columns
    forecasts = [name for name in numbers if name.startswith("forecast_")]
    frame = frame.assign(due=frame["time"], time=frame["time"].dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    readings = frame[["site", "time", "due", *numbers.difference(forecasts)]].dropna(subset="power_mw")
    ahead = frame[["site", "time", "due", *forecasts]].dropna(subset=forecasts, how="all") if forecasts else frame[:0]
    ahead_s = ahead["site"].map({name: weather_ahead_s(site) for name, site in settings.sites.items()})
    ahead = ahead.assign(due=(ahead["due"] - pd.to_timedelta(ahead_s, unit="s")).clip(lower=frame["due"].min()))
    return pd.concat([ahead, readings]).filter(["site", "time", "due", *numbers]).sort_values("due", kind="stable")


@contextmanager
def _over_kafka(cluster: Cluster, partitions: int) -> Iterator[Send]:
    try:
        create_topics(cluster, partitions)
        with cluster.translating_errors():
            producer = KafkaProducer(**cluster.client_options(), acks="all", enable_idempotence=False)
            topic = cluster.topic_name(topics.GENERATION)
            deliveries = []
            try:
                yield lambda site, message: deliveries.append(producer.send(topic, message, site.encode()))
                for delivery in deliveries:
                    delivery.get(WAIT_S)
            finally:
                producer.close(TIMEOUT_S)
    except UnreachableError as error:
        raise InputError(f"{error}; start it, or correct `kafka` in the settings") from None


@contextmanager
def _over_http(settings: Settings) -> Iterator[Send]:
    host, port = settings.http_host_and_port
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}/api/readings"
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get(TOKEN_VARIABLE):
        headers["Authorization"] = f"Bearer {token}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def send(_: str, message: bytes) -> None:
        try:
            _open(direct, urllib.request.Request(url, message, headers))
        except urllib.error.HTTPError as error:
            raise InputError(f"{url} answered {error.code}: {error.read(500).decode(errors='replace')}") from None
        except OSError as error:
            raise InputError(f"no monitor answers at {url} ({error}); start it with `rampwatch run`") from None

    yield send


def _is_busy(error: BaseException) -> bool:
    return isinstance(error, urllib.error.HTTPError) and error.code in (429, 503)


@retry(retry=retry_if_exception(_is_busy), wait=wait_fixed(1), stop=stop_after_delay(WAIT_S), reraise=True)
def _open(opener: urllib.request.OpenerDirector, request: urllib.request.Request) -> None:
    opener.open(request, timeout=WAIT_S).close()
