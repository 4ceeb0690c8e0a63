"""Finds the columns that tell a row's time."""

import re
from dataclasses import dataclass

import pandas as pd

from rampwatch.streams.files.cells.headers import TIME_WORD, listed, name_key, without_brackets, words
from rampwatch.streams.files.cells.numbers import holds_numbers
from rampwatch.streams.files.cells.stamps import parts_of
from rampwatch.streams.files.cells.units import units_in
from rampwatch.streams.files.clock.dates import BOOKKEEPING, numbers_as_stamps
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError

HOUR_NAME = re.compile(
    r"\b(hours?|hrs?|he|hb|h|hh|hora|heure|stunde|uur|ora|godzina|tunti|timme)\b|^hourend|^deliveryhour"
)
PERIOD_NAME = re.compile(
    r"period|interval|quarter|viertel|kwartier|\b(sp|pte|ptu|isp|tp|slot|block|position|pos|qh|half ?hour)\b"
)
_MINUTE_NAME = re.compile(r"^(minutes?|min|mi|minuto)$")
_END_NAME = re.compile(
    r"\b(end|ending|ended|he|until|till|bis|ende|fin|hasta|tot|eind\w*|stop)\b|\bto$|^to\b|(hour|interval|period)end|endtime"
)
_START_NAME = re.compile(r"start|begin|\b(from|von|van|debut|desde|hb)\b")
_CALENDAR_NAMES = (r"year|yyyy|yr|jahr|ano|annee", r"month|mm|mo|monat|mes|mois", r"day|dd|dy|tag|dia|jour")
_ZONE_NAME = re.compile(r"(time ?)?zone|tz|(utc|gmt) ?offset|zeitzone( von)?")


@dataclass(frozen=True)
class TimeColumns:
    # A stamp or a date; or year, month and day; or none, when the date is in the title.
    date: tuple[str, ...]
    # Where the time of day is, if `date` turns out to hold none: a clock, or a count of hours or periods.
    clock: str | None = None
    count: str | None = None
    # Minutes, or the number of the interval, within a counted hour.
    within_hour: str | None = None
    end: str | None = None
    # What belongs after the clock but has a column of its own: the zone, or AM and PM.
    suffix: str | None = None


def names_end(header: str) -> bool:
    return bool(_END_NAME.search(words(header))) and not names_start(header)


def names_start(header: str) -> bool:
    return bool(_START_NAME.search(words(header)))


def shape_of(table: Table, name: str) -> set[str]:
    """The parts of a stamp that a column has. Plain numbers have none."""
    sample = table.sample(name)
    stamps = [parts for text in sample if not text.isdecimal() and (parts := parts_of(text))]
    # Totals and footers may be most of a short file, so a third is enough.
    return set().union(*stamps) if 3 * len(stamps) >= len(sample) else set()


def find_time_columns(table: Table, wanted: str | None) -> TimeColumns:
    chosen = table.column(wanted, "--time-column") if wanted is not None else None
    shapes = {name: shape_of(table, name) for name in table.headers}
    usable = [name for name in table.headers if name == chosen or not BOOKKEEPING.search(words(name))]
    dated = [name for name in usable if "date" in shapes[name]]
    variety = {name: len(set(table.sample(name))) for name in dated}
    dated.sort(key=lambda name: _rank(table, name, shapes[name], chosen, variety))
    clocks = [name for name in usable if shapes[name] and "date" not in shapes[name]]
    clocks.sort(key=lambda name: (name != chosen, names_end(name)))
    undated = [name for name in usable if not shapes[name]]
    numbered = [name for name in undated if _holds_numbered_times(table, name, chosen)]
    numbered.sort(key=lambda name: len(set(table.sample(name))) == 1)
    if dated and dated[0] != chosen and variety[dated[0]] == 1 and any(len(set(table.sample(n))) > 2 for n in numbered):
        dated = []
    date = tuple(([chosen] if chosen in numbered else dated or numbered)[:1]) or _calendar(undated, table)
    count, within_hour = _counts(table, [name for name in undated if name not in date], chosen)
    if chosen and chosen not in (*date, *clocks, count, within_hour):
        date = (chosen,)  # Reading it will name the first cell that is no time.
    if chosen and chosen == count:
        clocks = []
    if not date and not clocks and not count:
        date = _column_named_time(table, shapes)
    first = [*clocks, *date][0] if clocks or date else ""
    ends = [name for name in (clocks or dated) if name != first and names_end(name) and not names_end(first)]
    # The end of the span that was exported is no row's own.
    ends = [name for name in ends if 2 * len(set(table.sample(name))) >= len(set(table.sample(first)))]
    suffixes = [name for name in undated if _holds_suffixes(table, name)]
    return TimeColumns(
        date, next(iter(clocks), None), count, within_hour, next(iter(ends), None), next(iter(suffixes), None)
    )


def _rank(table: Table, name: str, shape: set[str], chosen: str | None, variety: dict[str, int]) -> tuple[bool, ...]:
    """Sorts the best column first: the user's, then one that varies, with times of day, at the start, in a known zone.

    `variety` counts the different stamps in each column. The date of a report, or the start of a query, has few.
    """
    has_times = "clock" in shape and not all(re.search(r"[ T]00:00(:00\S*)?$", text) for text in table.sample(name))
    has_times = has_times or ("clock" in shape and names_start(name))
    if variety[name] == 1 and len(table.cells) > 2:
        has_times = False
    is_constant = 2 * variety[name] < max(variety.values()) or variety[name] == 1 < max(variety.values())
    is_of_report = "report" in words(name) or (variety[name] == 1 and "clock" in shape and not has_times)
    is_exact = "offset" in shape or bool(re.search("utc|gmt", name.lower()))
    return (
        name != chosen,
        is_constant,
        not has_times,
        is_of_report,
        names_end(name),
        not is_exact,
        name_key(name) != "time",
    )


def _holds_numbered_times(table: Table, name: str, chosen: str | None) -> bool:
    if name != chosen and not TIME_WORD.search(words(name)) and name not in ("column 1", "index"):
        return False
    sample = pd.Series(table.sample(name), dtype=str)
    is_compact = sample.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}").sum() > len(sample) / 2
    return is_compact or (holds_numbers(table, name) and numbers_as_stamps(sample) is not None)


def _calendar(names: list[str], table: Table) -> tuple[str, ...]:
    found = [next((name for name in names if re.fullmatch(pattern, words(name))), "") for pattern in _CALENDAR_NAMES]
    return tuple(found) if all(found) and all(holds_numbers(table, name) for name in found) else ()


def _counts(table: Table, names: list[str], chosen: str | None) -> tuple[str | None, str | None]:
    """The column that counts hours or periods, and the one that divides the hour."""

    def holds_counts(name: str) -> bool:
        sample = table.sample(name)
        return 2 * sum(bool(re.fullmatch(r"(?i)[a-z]{0,6} ?\d{1,4}(\.\d+)?[a-z*]?", text)) for text in sample) > len(
            sample
        )

    def named(pattern: re.Pattern[str]) -> list[str]:
        found = [name for name in names if pattern.search(words(without_brackets(name))) and not units_in(name)]
        return sorted(filter(holds_counts, found), key=lambda name: (name != chosen, names_end(name)))

    periods = named(PERIOD_NAME)
    hours = [name for name in named(HOUR_NAME) if not re.search("half|quarter", name.lower())]
    if hours:
        # A market may leave its column of intervals at 0 in hourly reports, or count them through the whole day.
        largest = {name: pd.to_numeric(table.text(name), errors="coerce").max() for name in periods if name != hours[0]}
        finer = [name for name, count in largest.items() if 26 <= count <= 300]
        if not finer or chosen == hours[0]:
            return hours[0], next(
                iter(named(_MINUTE_NAME) + [name for name in largest if 1 < largest[name] <= 12]), None
            )
        return finer[0], None
    others = named(re.compile(r"^(time|zeit|uhrzeit|hhmm|tijd)$"))
    unnamed = [name for name in names if name == chosen or (name.startswith("column ") and _counts_up(table, name))]
    return next(iter(periods + others + list(filter(holds_counts, unnamed))), None), None


def _counts_up(table: Table, name: str) -> bool:
    numbers = pd.to_numeric(table.text(name).head(2000), errors="coerce")
    return bool(numbers.min() in (0, 1) and 23 <= numbers.max() <= 300 and (numbers.diff() == 1).mean() > 0.8)


def _holds_suffixes(table: Table, name: str) -> bool:
    is_zone = _ZONE_NAME.fullmatch(words(name))
    pattern = r"[a-z]{1,3}t|utc|mes?z|(utc|gmt)?[-+]\d\d?(:?\d\d)?" if is_zone else "[ap]m"
    sample = table.sample(name)
    return bool(sample) and 2 * sum(bool(re.fullmatch(pattern, text.lower())) for text in sample) > len(sample)


def _column_named_time(table: Table, shapes: dict[str, set[str]]) -> tuple[str]:
    for name in table.headers:
        if name_key(name) in ("time", "timestamp", "datetime", "date"):
            return (name,)
    stamped = [name for name in table.headers if shapes[name]]
    hint = f"{listed(stamped)} may be when rows were written" if stamped else f"the columns are {listed(table.headers)}"
    raise UnsuitableTableError(
        f"{table.name}: no column holds the time ({hint}); add one, or name it with --time-column"
    )
