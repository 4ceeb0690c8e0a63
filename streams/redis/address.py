"""Redis URLs, which may name several hosts: the Sentinels of a service, or seeds of a cluster."""

import re
from dataclasses import dataclass

_HOST = r"(?:\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::\d{1,5})?"
_URL = re.compile(
    rf"(?P<scheme>rediss?)(?P<sentinel>\+sentinel)?://(?P<login>.*@)?(?P<hosts>{_HOST}(?:, *{_HOST})*)"
    r"(?P<path>/[^?]*)?(?P<query>\?.*)?"
)
_SENTINEL_PATH = re.compile(r"/(?P<service>[^/]+)(?P<database>/\d*)?")
_SENTINEL_PORT = 26379
_REDIS_PORT = 6379


@dataclass(frozen=True)
class RedisAddress:
    # Of the first host alone, as redis-py reads it. It gives the login, the database and any options.
    plain_url: str
    hosts: tuple[tuple[str, int], ...] = ()
    # The name under which the hosts, which are then Sentinels, know the master.
    service: str | None = None

    @property
    def uses_tls(self) -> bool:
        return self.plain_url.startswith("rediss:")


def parse_address(url: str) -> RedisAddress:
    if re.fullmatch("unix://.+", url):
        return RedisAddress(url)
    if not (match := _URL.fullmatch(url)):
        raise ValueError("write it as a URL, like redis://127.0.0.1:6379/0, or rediss:// for TLS")
    path = match["path"] or ""
    service = None
    if match["sentinel"]:
        if not (named := _SENTINEL_PATH.fullmatch(path)):
            raise ValueError("end it with the service's name, like redis+sentinel://one:26379,two:26379/mymaster")
        service = named["service"]
        path = named["database"] or ""
    elif not re.fullmatch(r"(/\d*)?", path):
        raise ValueError("write it as a URL that ends in the database's number, like redis://127.0.0.1:6379/0")
    hosts = [host.strip() for host in match["hosts"].split(",")]
    plain_url = f"{match['scheme']}://{match['login'] or ''}{hosts[0]}{path}{match['query'] or ''}"
    default_port = _SENTINEL_PORT if service else _REDIS_PORT
    return RedisAddress(plain_url, tuple(_host_and_port(host, default_port) for host in hosts), service)


def _host_and_port(text: str, default_port: int) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isdigit():
        return text.strip("[]"), default_port
    if int(port) > 65535:
        raise ValueError(f"{port} is not a port; the highest is 65535")
    return host.strip("[]"), int(port)
