"""A fit as versioned JSON."""

import json
from pathlib import Path

import msgspec

from rampwatch.models.fleet.fit import Fit
from rampwatch.streams.errors import InputError

FORMAT = "rampwatch-fit"
VERSION = 1
MAX_BYTES = 20_000_000


class _Header(msgspec.Struct):
    format: str
    version: int


def save_fit(fit: Fit, path: Path) -> None:
    document = msgspec.json.encode({"format": FORMAT, "version": VERSION, **msgspec.to_builtins(fit)})
    path.write_bytes(msgspec.json.format(document, indent=1) + b"\n")


def load_fit(path: Path) -> Fit:
    advice = "give the fit.json of an earlier simulation, or measured speeds together with --stations"
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"this is too large to be a saved fit; {advice}")
        content = path.read_bytes()
        text = content.decode(json.detect_encoding(content))
        header = msgspec.json.decode(text, type=_Header)
    except OSError as error:
        raise InputError(f"{error.strerror}; check the path and its permissions") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError(f"this is not a saved fit; {advice}") from None
    if header.format != FORMAT:
        raise InputError(f"this is not a saved fit; {advice}")
    if header.version > VERSION:
        raise InputError(f"this fit has version {header.version} and this release reads {VERSION}; upgrade Rampwatch")
    try:
        return msgspec.json.decode(text, type=Fit)
    except msgspec.ValidationError as error:
        raise InputError(f"the saved fit is damaged ({error}); correct it, or fit the speeds again") from None
