"""Points as ASDUs, and the answer to each request. Nothing that a master sends changes anything."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from hat.drivers import iec104
from hat.drivers.iec104 import CommandResCause, DataResCause

from rampwatch.outlets.iec104.points import Point
from rampwatch.settings.outlets import Iec104Settings

BROADCAST = 0xFFFF
STATION_INTERROGATION = 20
LARGEST_FLOAT32 = 3.4e38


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


def answer(request: iec104.Msg, points: Mapping[int, Point], settings: Iec104Settings) -> Iterator[iec104.Msg]:
    if isinstance(request, iec104.DataMsg | iec104.InitializationMsg):
        return
    if request.asdu_address not in (settings.common_address, BROADCAST):
        yield _refusal(request, CommandResCause.UNKNOWN_ASDU_ADDRESS)
        return
    request = request._replace(asdu_address=settings.common_address)
    match request:
        case iec104.InterrogationMsg(cause=iec104.CommandReqCause.ACTIVATION) if (
            request.request == STATION_INTERROGATION
        ):
            yield request._replace(cause=CommandResCause.ACTIVATION_CONFIRMATION)
            for address in sorted(points):
                data = report(address, points[address], DataResCause.INTERROGATED_STATION, settings)
                yield data._replace(originator_address=request.originator_address)
            yield request._replace(cause=CommandResCause.ACTIVATION_TERMINATION)
        case iec104.ReadMsg(io_address=address) if address in points:
            data = report(address, points[address], DataResCause.REQUEST, settings)
            yield data._replace(originator_address=request.originator_address)
        case iec104.ReadMsg():
            yield _refusal(request, CommandResCause.UNKNOWN_IO_ADDRESS)
        case iec104.TestMsg():
            yield request._replace(cause=CommandResCause.ACTIVATION_CONFIRMATION)
        case iec104.InterrogationMsg(cause=iec104.CommandReqCause.DEACTIVATION):
            yield _refusal(request, CommandResCause.DEACTIVATION_CONFIRMATION)
        case iec104.InterrogationMsg() | iec104.CounterInterrogationMsg() | iec104.ClockSyncMsg():
            # Masters send these as they connect, and wait for the confirmation.
            yield _refusal(request, CommandResCause.ACTIVATION_CONFIRMATION)
        case _:
            yield _refusal(request, CommandResCause.UNKNOWN_TYPE)


def _refusal(request: iec104.Msg, cause: CommandResCause) -> iec104.Msg:
    """The request, mirrored. The library can set the negative bit only for some types."""
    negative = {"is_negative_confirm": True} if "is_negative_confirm" in request._fields else {}
    return request._replace(cause=cause, **negative)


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
