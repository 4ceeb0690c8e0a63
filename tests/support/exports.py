"""Readings whose true times are known, for tests to write as some operator would and to read back."""

import io
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.generation import parse_generation
from rampwatch.streams.files.options import ReadOptions

STAMPS = [f"2025-06-01T00:{minute:02}:00Z" for minute in (0, 15, 30, 45)]


@dataclass(frozen=True)
class Interval:
    utc: datetime
    start: datetime
    end: datetime
    # Counted from 1 at local midnight.
    number: int
    mw: float


def intervals(zone, first_day, minutes, days=3):
    """Whole local days, by the standard library's clock."""
    zone = ZoneInfo(zone)
    step = timedelta(minutes=minutes)
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=zone)
    utc = midnight.astimezone(UTC)
    found = []
    while utc < midnight + timedelta(days=days):
        start = utc.astimezone(zone)
        number = found[-1].number + 1 if found and found[-1].start.day == start.day else 1
        found.append(Interval(utc, start, (utc + step).astimezone(zone), number, 900 + len(found) * 37 % 401 + 0.5))
        utc += step
    return found


def table(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(STAMPS, *columns, strict=False))])


def parse(content, notes=None, name="farm.csv", **options):
    data = content.encode() if isinstance(content, str) else content
    return parse_generation(name, data, ReadOptions(**options), ([] if notes is None else notes).append)


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        parse(content, **options)
    return str(caught.value)


def assert_holds(frame, truth):
    assert frame["time"].tolist() == [interval.utc for interval in truth]
    assert frame["power_mw"].tolist() == pytest.approx([interval.mw for interval in truth])


def times(frame):
    return frame["time"].dt.strftime("%Y-%m-%dT%H:%M").tolist()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    buffer = io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()
