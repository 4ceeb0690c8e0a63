"""Points as ASDUs, and the answer to each request. Nothing that a master sends changes anything."""

import struct
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from hat.drivers import iec104
from hat.drivers.iec104 import CommandResCause, DataResCause
from hat.drivers.iec104.encoder import Encoder

from rampwatch.outlets.iec104.points import Point
from rampwatch.settings.outlets import Iec104Settings

BROADCAST = 0xFFFF
STATION_INTERROGATION = bytes([20])
LARGEST_FLOAT32 = 3.4e38

# The types of request that are known.
INTERROGATION = 100
COUNTER_INTERROGATION = 101
READ = 102
CLOCK_SYNCHRONISATION = 103
TEST = 107
# Causes of transmission, and the flags that share their byte.
REQUEST = 5
ACTIVATION = 6
DEACTIVATION = 8
CAUSE_BITS = 0x3F
NEGATIVE_BIT = 0x40
TEST_BIT = 0x80

_CAUSES = {
    INTERROGATION: (ACTIVATION, DEACTIVATION),
    COUNTER_INTERROGATION: (ACTIVATION,),
    READ: (REQUEST,),
    CLOCK_SYNCHRONISATION: (ACTIVATION,),
    TEST: (ACTIVATION,),
}
# Type, structure qualifier, cause, originator and common address.
_HEADER = struct.Struct("<BBBBH")
_encoder = Encoder()


def report(address: int, point: Point, cause: DataResCause, settings: Iec104Settings) -> iec104.DataMsg:
    flags = {"invalid": point.invalid, "not_topical": point.not_topical, "substituted": False, "blocked": False}
    if isinstance(point.value, bool):
        data = iec104.SingleData(iec104.SingleValue(int(point.value)), iec104.IndicationQuality(**flags))
    else:
        value = max(-LARGEST_FLOAT32, min(point.value, LARGEST_FLOAT32))
        quality = iec104.MeasurementQuality(**flags, overflow=value != point.value)
        data = iec104.FloatingData(iec104.FloatingValue(value), quality)
    is_tagged = settings.interrogation_time_tags or cause is not DataResCause.INTERROGATED_STATION
    tag = _time_tag(point.time, ZoneInfo(settings.timezone)) if is_tagged else None
    return iec104.DataMsg(False, 0, settings.common_address, address, data, tag, cause)


def encode(message: iec104.DataMsg) -> bytes:
    (asdu,) = _encoder.encode([message])
    return bytes(asdu)


def answer(request: bytes, points: Mapping[int, Point], settings: Iec104Settings) -> Iterator[bytes]:
    """Works on the request's own bytes, so that one of any type can be mirrored."""
    if len(request) < _HEADER.size:
        return
    type_id, structure, cause_byte, originator, common_address = _HEADER.unpack_from(request)
    cause = cause_byte & CAUSE_BITS
    body = request[_HEADER.size :]
    address = int.from_bytes(body[:3], "little")

    def mirrored(cause: CommandResCause, negative: bool = False) -> bytes:
        flags = cause_byte & TEST_BIT | NEGATIVE_BIT * negative
        own_address = settings.common_address if common_address == BROADCAST else common_address
        return _HEADER.pack(type_id, structure, flags | cause.value, originator, own_address) + body

    def value_at(address: int, cause: DataResCause) -> bytes:
        return encode(report(address, points[address], cause, settings)._replace(originator_address=originator))

    if common_address not in (settings.common_address, BROADCAST):
        yield mirrored(CommandResCause.UNKNOWN_ASDU_ADDRESS, negative=True)
    elif type_id not in _CAUSES:
        yield mirrored(CommandResCause.UNKNOWN_TYPE, negative=True)
    elif cause not in _CAUSES[type_id]:
        yield mirrored(CommandResCause.UNKNOWN_CAUSE, negative=True)
    elif address not in (points if type_id == READ else (0,)):
        yield mirrored(CommandResCause.UNKNOWN_IO_ADDRESS, negative=True)
    elif type_id == READ:
        yield value_at(address, DataResCause.REQUEST)
    elif cause == DEACTIVATION:
        yield mirrored(CommandResCause.DEACTIVATION_CONFIRMATION, negative=True)
    elif type_id == INTERROGATION and body[3:] == STATION_INTERROGATION:
        yield mirrored(CommandResCause.ACTIVATION_CONFIRMATION)
        yield from (value_at(address, DataResCause.INTERROGATED_STATION) for address in sorted(points))
        yield mirrored(CommandResCause.ACTIVATION_TERMINATION)
    else:
        # Masters ask for counters and set the clock as they connect, and wait for the confirmation.
        yield mirrored(CommandResCause.ACTIVATION_CONFIRMATION, negative=type_id != TEST)


def _time_tag(time: datetime | None, zone: ZoneInfo) -> iec104.Time:
    """CP56Time2a. The library's own conversion would follow this machine's zone."""
    local = (time or datetime.now(UTC)).astimezone(zone)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=local.second * 1000 + local.microsecond // 1000,
        invalid=time is None,
        substituted=False,
        minutes=local.minute,
        summer_time=_is_summer_time(local),
        hours=local.hour,
        day_of_week=local.isoweekday(),
        day_of_month=local.day,
        months=local.month,
        years=local.year % 100,
    )


def _is_summer_time(local: datetime) -> bool:
    """Not `dst()`, by which Ireland's summer is standard time and its winter the shift."""
    now, *seasons = (t.utcoffset() or timedelta() for t in (local, *(local.replace(month=m, day=1) for m in (1, 7))))
    return now > min(seasons)
