"""AEMO's folder listings, and the units' output in the reports that they link to."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import NamedTuple

from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.skip_bad_lines import parse_good_lines
from rampwatch.streams.feeds.tracker import rows_of
from rampwatch.streams.feeds.web import link_on_origin
from rampwatch.streams.files.generation import parse_generation
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.archives import unpack
from rampwatch.streams.times import DAY_S

# The market's clock stays at UTC+10 all year.
MARKET_OFFSET = "+1000"
MAX_REPORTS = 2000

_LINK = re.compile(r"""href\s{0,5}=\s{0,5}["']?([^"'<>\s]{1,500}\.zip)""", re.IGNORECASE)
_STAMP = re.compile(r"_(\d{8})(\d{4})?[_.]")
_HEADER = re.compile(r'^"?I"?,.*SCADAVALUE.*', re.MULTILINE)


class Report(NamedTuple):
    url: URL
    # The end of the time that it covers, if its name tells.
    end_s: int | None = None
    # The archive packs a day's reports into one.
    is_day: bool = False


class Line(NamedTuple):
    duid: str
    header: str
    row: str


def is_report(body: bytes) -> bool:
    """Whether a server has answered with a report itself, in place of a listing."""
    return body.startswith((b"PK\x03\x04", b"C,", b"I,"))


def list_reports(folder: URL, page: bytes) -> list[Report]:
    """The zips that a listing links to on its own server, oldest first."""
    urls = {link_on_origin(folder, link) for link in set(_LINK.findall(page.decode(errors="replace")))}
    reports = [_report(url) for url in urls if url]
    return sorted(reports, key=lambda report: (report.end_s or 0, report.url.name))[-MAX_REPORTS:]


def unit_lines(name: str, body: bytes, duids: Collection[str]) -> list[Line]:
    """The rows of `duids`. They are picked out as text, since a day's archive has 288 tables of 500 units each."""
    found = []
    has_table = False
    of_unit = re.compile(f',"?({"|".join(map(re.escape, duids))})"?,')
    for _, content in unpack(name, body):
        text = content.decode("utf-8-sig", errors="replace")
        if header := _HEADER.search(text):
            has_table = True
            for row in text[header.end() :].splitlines():
                if unit := of_unit.search(row):
                    found.append(Line(unit[1], header[0].strip(), row))
    if not has_table:
        raise InputError(f"{name} is not a Dispatch SCADA report; check base_url")
    return found


def read_output(duid: str, lines: Iterable[Line], warn: Note) -> dict[int, float]:
    """A unit's MW by the start of the interval. Of two lines for one interval, the later counts."""
    by_header = defaultdict(list)
    for line in lines:
        if line.duid == duid:
            by_header[line.header].append(line.row)
    output_mw: dict[int, float] = {}
    for header, rows in by_header.items():
        table = "\n".join([header, *rows, ""]).encode()
        options = ReadOptions(where=(f"DUID={duid}",), row_length="5min")
        frame = parse_good_lines(f"AEMO's rows of {duid}", table, parse_generation, options, warn)
        output_mw |= {t: values["power_mw"] for t, values in rows_of(frame.set_index("time")[["power_mw"]]).items()}
    return output_mw


def _report(url: URL) -> Report:
    if not (stamp := _STAMP.search(url.name)):
        return Report(url)
    try:
        time_s = int(datetime.strptime(stamp[1] + (stamp[2] or "0000") + MARKET_OFFSET, "%Y%m%d%H%M%z").timestamp())
    except ValueError:
        return Report(url)
    return Report(url, time_s) if stamp[2] else Report(url, time_s + DAY_S, is_day=True)
