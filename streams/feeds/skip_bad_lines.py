"""Reads a feed's lines with the file reader, passing over those that it refuses.

A command stops at a bad line so that the user can correct it. A feed has to go on to the lines after it.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.options import Note, ReadOptions

MAX_FAULTS = 20
# What the reader is told the content is called, and so the site of rows that name none.
UNNAMED = "-"

Parser = Callable[[str, bytes, ReadOptions, Note], pd.DataFrame]

_AT_LINE = re.compile(r"-: (?:\w+: )?line (\d+): (.*)", re.DOTALL)
_NOT_A_NUMBER = re.compile(r"'([^'\\]{1,30})' in column .* is not a number")


def line_end(data: bytes) -> bytes:
    if data.startswith(b"\xff\xfe"):
        return b"\n\0"
    return b"\r" if b"\r" in data[:-1] and b"\n" not in data else b"\n"


def parse_good_lines(name: str, data: bytes, parse: Parser, options: ReadOptions, warn: Note) -> pd.DataFrame:
    """If passing over a few lines does not help, the fault is the whole file's, and the first error is raised."""
    errors: list[str] = []
    remarks: list[str] = []
    newline = line_end(data)
    while len(errors) <= MAX_FAULTS:
        try:
            frame = parse(UNNAMED, data, options, lambda _: None)
        except InputError as error:
            errors.append(str(error))
        else:
            for remark in remarks:
                warn(remark)
            return frame
        place = _AT_LINE.fullmatch(errors[-1])
        if not place or len(lines := data.split(newline, int(place[1]))) < int(place[1]):
            break
        if (word := _NOT_A_NUMBER.match(place[2])) and word[1] not in options.missing:
            options = replace(options, missing=(*options.missing, word[1]))
            remarks.append(f"{name}: {word[1]!r} is not a number, and counts as no value")
        else:
            remarks.append(f"{name}: passed over a line: {place[2].partition('; ')[0]}")
            lines[int(place[1]) - 1] = b""
            data = newline.join(lines)
    raise InputError(f"{name}: {as_keys(errors[0].removeprefix(f'{UNNAMED}: '))}")


def as_keys(message: str) -> str:
    """The reader's advice names options, such as --time-column. In the settings that is `time_column`."""
    message = message.replace("--no-counter", "`counter = false`").replace("--counter", "`counter = true`")
    return re.sub(r"(?<![\w'-])--([a-z][a-z-]+)", lambda option: f"`{option[1].replace('-', '_')}`", message)
