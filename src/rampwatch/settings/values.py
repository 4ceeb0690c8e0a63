"""Kinds of value that several tables of the settings take: paths and addresses."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from rampwatch.streams.feeds.settings.common import LocalPath


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}; a relative path starts at the settings file's folder")
    return path


def host_and_port(text: str) -> str:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", text.strip())
    if not match or int(match[2]) > 65535:
        raise ValueError("write it as host:port, like 127.0.0.1:9092")
    return match[0]


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not (re.fullmatch(r"[^\s/@]+", host) and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError("write it as host:port, like 127.0.0.1:2404 or mail.example.org:587")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


LocalFile = Annotated[LocalPath, AfterValidator(_existing)]
