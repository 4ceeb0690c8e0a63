"""Takes dates and clock times apart, however they are spelled.

A million stamps have only a few shapes, such as `00/00/0000 0:00 pm`. Each shape is parsed once, and the digits of
all its rows are then read by position.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rampwatch.streams.files.cells.headers import words
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S

# How the months begin in English, German, French, Spanish, Portuguese, Italian, Dutch and the Nordic languages.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "may|mai|mei|mag|maj", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des",
)  # fmt: skip
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_DATES = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<year>0000)[-/. 年년] ?(?:(?P<month>00?)|{_NAME})[-/. 月월] ?(?P<day>00?)(?!0)[日일.]?",
        r"(?P<day>00?)(?P<mark>[-/. ]) ?(?P<month>00?)(?P=mark) ?(?P<year>0000|00)(?!0)\.?",
        rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*(?:de )?{_NAME}[-/., ]*(?:de )?(?P<year>0000|00)(?!0)",
        rf"{_NAME}[-/. ]+(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)(?!0)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    )
]
_WEEKDAY = re.compile(
    r"(?:(?:mon|tues?|wed|thur?s?|fri|sat|sun|mo|di|mi|do|fr|sa|so"
    r"|\w{3,6}day|\w{3,7}tag|mittwoch|\w{3,6}di|dimanche)\.?,? +)?"
)
_MERIDIEM = r"(?: ?(?P<meridiem>[ap])\.? ?m\b\.?)?"
# `2A:00` and `02:00*` mark the repeated hour.
_CLOCK = r"(?P<hour>00?)[ab]?{0}(?P<minute>00)(?:{0}(?P<second>00)(?:[.,:](?P<fraction>0{{1,9}}))?)?\*?(?: ?uhr| ?h\b)?"
_ZONE = (
    r" *\(?(?:(?:utc|gmt|[a-z]{1,4}[tz](?= ?[-+]00:?00))? ?(?P<sign>[-+])(?P<offset_h>00?)(?::?(?P<offset_min>00))?"
    r"|(?P<zone>[a-z]{1,5}(?:/[a-z]{3,5})?))?"
    r"\)?(?: ?\[[\w/]+\]| \(?[a-z]{3,4}\)?| \([^()0]{5,50}\))?"
)
_RANGE_END = (
    r"(?: *(?:[-\u2013\u2014~/]|to|bis|à) *(?:\S{6,11},?[ t])?(?P<end_hour>00?)[ab]?[:.h](?P<end_minute>00)"
    r"(?::00(?:\.0+)?)?(?: ?[ap]m)?(?:[-+]00:?00)? *\(?(?P<end_zone>[a-z]{1,5}(?:/[a-z]{3,5})?)?\)?)?"
)
_AFTER_DATE = [
    re.compile(pattern)
    for pattern in (
        "",
        r"[ ,t_:-]{1,3}" + _CLOCK.format("[:.h]") + _MERIDIEM + _ZONE + _RANGE_END,
        r"[ t_-]?(?P<hour>00)(?P<minute>00)(?P<second>00)?" + _ZONE,
        r"[ t_]?(?:he ?)?(?P<hour>00?)(?: ?\*|[abx]\b)?" + _MERIDIEM + _ZONE,
    )
]
_WITHOUT_DATE = [
    re.compile(pattern)
    for pattern in (
        _CLOCK.format("[:h]") + _MERIDIEM + f"(?:{_ZONE})??" + _RANGE_END,
        r"(?P<hour>00?):(?P<minute>00)(?::00)?(?: +|_| (?:a|tot|till?) )(?P<end_hour>00?):(?P<end_minute>00)(?::00)?",
        r"(?P<hour>00?)h?\s*[-\u2013]\s*(?P<end_hour>00?)h?",
        r"(?P<hour>00?) ?(?P<meridiem>[ap])\.?m\.?",
    )
]
_MAX_STAMP_CHARACTERS = 100
_AS_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_TO_ZEROS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class _Shape:
    # Where each field's digits stand, in bytes, and what the letters and marks say.
    digits: dict[str, range]
    letters: dict[str, str]


def parts_of(text: str) -> set[str]:
    """Which of `date`, `clock` and `offset` the text has the shape of; none if it is no stamp."""
    shape = _parse_shape(text.lower().translate(_TO_ZEROS)) if len(text) <= _MAX_STAMP_CHARACTERS else None
    if shape is None:
        return set()
    marks = {"date": "year", "clock": "hour", "offset": "zone" if "zone" in shape.letters else "sign"}
    return {part for part, field in marks.items() if field in shape.digits or field in shape.letters}


def is_stamp(text: str) -> bool:
    return bool(parts_of(text))


def split_stamps(text: pd.Series) -> pd.DataFrame:
    """The fields of each stamp, NaN where it has none.

    `year` is as written, and `month` and `day` are read day first; `mark` is the separator of a date that could be
    in another order. `clock_s` counts from midnight, `end_s` is the clock at a range's end, `offset_s` is a written
    offset from UTC, and `zone` a written abbreviation.
    """
    array = _as_array(text.fillna(""))
    _, offsets, data = array.buffers()
    starts = np.frombuffer(offsets, np.int64)[array.offset :]
    characters = np.frombuffer(data or b"", np.uint8)
    zeros = pa.py_buffer(characters.tobytes().translate(_AS_SHAPE))
    masked = pa.LargeStringArray.from_buffers(len(array), offsets, zeros, offset=array.offset)
    encoded = pc.dictionary_encode(masked)
    codes = encoded.indices.to_numpy()
    shapes = [
        _parse_shape(shape.lower()) if len(shape) <= _MAX_STAMP_CHARACTERS else None
        for shape in encoded.dictionary.to_pylist()
    ]

    fields = {name: np.full(len(array), np.nan) for name in ("year", "month", "day", "clock_s", "end_s", "offset_s")}
    by_shape = np.argsort(codes, kind="stable")
    bounds = np.cumsum(np.r_[0, np.bincount(codes)])
    for code, shape in enumerate(shapes):
        if shape:
            rows = by_shape[bounds[code] : bounds[code + 1]]
            for name, values in _read_fields(shape, characters, starts[rows]).items():
                fields[name][rows] = values
    frame = pd.DataFrame(fields, text.index, copy=False)
    for name in ("mark", "zone"):
        frame[name] = pd.Categorical([shape.letters.get(name) if shape else None for shape in shapes]).take(codes)
    return _with_tight_ranges(frame)


def exact_times_s(text: pd.Series) -> np.ndarray | None:
    """Seconds since 1970 if every cell is ISO 8601 with an offset, as in a plain CSV: a shortcut past the fields."""
    try:
        for cells in (text.head(5), text):
            times = pa.array(cells).cast(pa.timestamp("s", "UTC"))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    return None if times.null_count else np.asarray(times.cast(pa.int64())).astype(float)


def _as_array(text: pd.Series) -> pa.Array:
    array = pa.array(text).cast(pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


@lru_cache(maxsize=4096)
def _parse_shape(shape: str) -> _Shape | None:
    if "0" not in shape:
        return None
    spaced = shape.replace("\u00a0", " ").replace("\u202f", " ")
    after_weekday = _WEEKDAY.match(spaced).end()  # type: ignore[union-attr]
    for date in (pattern.match(spaced, start) for start in {0, after_weekday} for pattern in _DATES):
        if date and (not date.groupdict().get("name") or _month_number(date["name"])):
            for pattern in _AFTER_DATE:
                if rest := pattern.fullmatch(spaced, date.end()):
                    return _describe(shape, date, rest)
    clock = next(filter(None, (pattern.fullmatch(spaced) for pattern in _WITHOUT_DATE)), None)
    return _describe(shape, clock) if clock else None


def _describe(shape: str, *matches: re.Match[str]) -> _Shape:
    digits = {}
    letters = {}
    for match in matches:
        for name, found in match.groupdict().items():
            if found and found[0] == "0":
                first = len(shape[: match.start(name)].encode())
                digits[name] = range(first, first + len(found))
            elif found:
                letters[name] = found
    if "end_zone" in letters:
        letters.setdefault("zone", letters["end_zone"])
    return _Shape(digits, letters)


def _month_number(name: str) -> int:
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, words(name))), 0)


def _read_fields(shape: _Shape, characters: np.ndarray, starts: np.ndarray) -> dict[str, np.ndarray]:
    def number(name: str) -> np.ndarray:
        value = np.zeros(len(starts), np.int32)
        for position in shape.digits.get(name, ()):
            value = value * 10 + (characters[position:][starts] - ord("0"))
        return value

    fields: dict[str, np.ndarray] = {name: number(name) for name in ("year", "month", "day") if name in shape.digits}
    if len(shape.digits.get("year", ())) == 4:
        fields["year"] = np.where(fields["year"] < 100, np.inf, fields["year"])  # The year 0001 is not 2001.
    if "name" in shape.letters:
        fields["month"] = np.full(len(starts), _month_number(shape.letters["name"]))
    if "hour" in shape.digits:
        hour = number("hour")
        minute = number("minute")
        second = number("second")
        if "meridiem" in shape.letters:
            hour = np.where(hour <= 12, hour % 12 + 12 * (shape.letters["meridiem"] == "p"), hour)
        fraction = number("fraction") / 10 ** len(shape.digits.get("fraction", ()))
        clock_s = hour * HOUR_S + minute * MINUTE_S + second + fraction
        # An impossible clock is infinite, since NaN would pass for a date without one.
        fields["clock_s"] = np.where((minute < 60) & (second <= 60) & (clock_s <= DAY_S + HOUR_S), clock_s, np.inf)
    if "end_hour" in shape.digits:
        fields["end_s"] = number("end_hour") * HOUR_S + number("end_minute") * MINUTE_S
    if "sign" in shape.letters:
        size_s = number("offset_h") * HOUR_S + number("offset_min") * MINUTE_S
        fields["offset_s"] = size_s if shape.letters["sign"] == "+" else -size_s
    return fields


def _with_tight_ranges(frame: pd.DataFrame) -> pd.DataFrame:
    """In `00:15-00:30` the second clock looks like an offset, but no offset keeps pace with the time of day."""
    behind = frame[frame["offset_s"] <= 0]
    if behind["offset_s"].nunique() > 1:
        with np.errstate(invalid="ignore"):
            lengths_s = (-behind["offset_s"] - behind["clock_s"]) % DAY_S
        if lengths_s.between(1, HOUR_S).mean() > 0.8:
            return frame.assign(end_s=-frame["offset_s"], offset_s=np.nan)
    return frame
