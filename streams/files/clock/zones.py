"""Time zones as users name them, and as headers, titles and stamps declare them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo, available_timezones

from rampwatch.streams.errors import InputError
from rampwatch.streams.times import HOUR_S

# Abbreviations with one common meaning. Others, such as CST and IST, are taken from the user's zone.
_OFFSETS_H = {
    **dict.fromkeys(("z", "utc", "gmt", "ut", "wet"), 0),
    **{"bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "aest": 10, "acdt": 10.5, "aedt": 11, "nzst": 12, "nzdt": 13},
}
# European operators write CET for the local clock, summer time included.
_CLOCKS = {
    **dict.fromkeys(("cet", "cet/cest", "mez", "mez/mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eet/eest"), "Europe/Helsinki"),
    **dict.fromkeys(("wet", "wet/west"), "Europe/Lisbon"),
    **{"gmt/bst": "Europe/London", "ept": "America/New_York", "cpt": "America/Chicago"},
    **{"mpt": "America/Denver", "ppt": "America/Los_Angeles"},
}
_SUMMER = {"cest", "mesz", "eest", "west"}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?(\d\d))?")
_DECLARED = re.compile(
    rf"(?<![a-z])(?:(?:utc|gmt) ?[-+]\d\d?(?::?\d\d)?"
    rf"|{'|'.join(sorted(_CLOCKS, key=len, reverse=True))}|utc|gmt|aest)(?![a-z])"
)
_IN_TITLE = re.compile(
    r"(?:time ?zone|zeitzone|\b(?:times?|timestamps?|stamps?) (?:(?:are|is) )?(?:in )?)\W*(.*)", re.I
)


def find_zone(name: str, option: str = "--timezone") -> tzinfo:
    """A zone by its name in any letter case, or a fixed offset such as `UTC+10`."""
    spelling = name.strip().lower()
    if (offset := _OFFSET.fullmatch(spelling)) and int(offset[2]) < 15 and int(offset[3] or 0) < 60:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == spelling:
                return ZoneInfo(known)
    raise InputError(f"{option} {name!r} is not a time zone; use a name like Europe/Brussels or UTC")


def zone_in_header(header: str, given: tzinfo | None) -> tzinfo | None:
    match = _DECLARED.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    if not match:
        return None
    if match[0] == "aest":
        return find_zone("+10")
    return _local_clock(match[0], given) if match[0] in _CLOCKS else find_zone(match[0].replace("gmt", "utc"))


def zone_in_title(title: tuple[str, ...], given: tzinfo | None) -> tzinfo | None:
    """Only a line that says so counts, since the time of a download may be in any zone."""
    for match in filter(None, map(_IN_TITLE.search, title)):
        first_word = match[1].partition(" ")[0].strip(",;).")
        if "/" in first_word and first_word in available_timezones():
            return ZoneInfo(first_word)
        if _DECLARED.match(match[1].lower()):
            return zone_in_header(match[1], given)
    return None


def read_abbreviations(written: set[str], given: tzinfo | None) -> tuple[dict[str, float], tzinfo | None]:
    """The offset of each abbreviation that has one, and the zone if an abbreviation names a local clock instead."""
    local = {name for name in written & _CLOCKS.keys() if name not in _OFFSETS_H or not written & _SUMMER}
    offsets_s = {name: hours * float(HOUR_S) for name, hours in _OFFSETS_H.items()}
    for moment in _winter_and_summer(given or UTC):
        offsets_s[str(moment.tzname()).lower()] = (moment.utcoffset() or timedelta()).total_seconds()
    known = {name: offsets_s[name] for name in written - local if name in offsets_s}
    return known, _local_clock(min(local), given) if local else None


def writes_month_first(zone: tzinfo | None) -> bool:
    name = getattr(zone, "key", "")
    return name.startswith(("US/", "Canada/")) or name in _zones_of_us_and_canada()


def _local_clock(abbreviation: str, given: tzinfo | None) -> tzinfo:
    """The user's zone if its winter time is the one declared, since it may keep no summer time."""
    usual = ZoneInfo(_CLOCKS[abbreviation])
    agrees = given and _winter_and_summer(given)[0] == _winter_and_summer(usual)[0]
    return given if given and agrees else usual


def _winter_and_summer(zone: tzinfo) -> list[datetime]:
    return [datetime(2020, month, 15, tzinfo=zone) for month in (1, 7)]


@cache
def _zones_of_us_and_canada() -> set[str]:
    rows = (line.split("\t") for line in files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines())
    older_names = {
        "EST",
        "MST",
        "HST",
        "EST5EDT",
        "CST6CDT",
        "MST7MDT",
        "PST8PDT",
        "America/Montreal",
        "America/Indianapolis",
    }
    return {row[2] for row in rows if row[0] in ("US", "CA")} | older_names
