"""Kinds of value that several tables of the settings take: paths and addresses."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}; a relative path starts at the settings file's folder")
    return path


def host_and_port(text: str) -> str:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", text.strip())
    if not match or int(match[2]) > 65535:
        raise ValueError("write it as host:port, like 127.0.0.1:9092")
    return match[0]


LocalPath = Annotated[Path, AfterValidator(_beside_settings)]
LocalFile = Annotated[LocalPath, AfterValidator(_existing)]
