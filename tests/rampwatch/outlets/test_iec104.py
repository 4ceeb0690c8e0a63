import asyncio
import logging
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest
from c104 import Cot, Quality, Type
from msgspec.structs import replace

from rampwatch.outlets.iec104 import asdus, points, process_image
from rampwatch.settings.outlets import Iec104Settings
from rampwatch.streams.messages.groups import GroupView
from rampwatch.streams.messages.ramps import Ramp, RampsView
from rampwatch.streams.messages.setpoints import ControlView
from tests.support.master import Master, RawMaster
from tests.support.monitor import ONE_SITE, Worker
from tests.support.outlets import (
    ALERT,
    INCIDENT,
    NOON,
    SETPOINT,
    open_service,
    record_events,
    running_outlets,
    store_view,
    until,
)
from tests.support.servers import free_port

SITES = """
[sites.north]
capacity_mw = 100
[sites.north.plant]
wind = { capacity_mw = 100, curtailment_cost = 50 }
ramp_limit = { share = 0.1, per = "1h", applies_to = "export", penalty = 400 }
storage = [{ name = "b", power_mw = 15, energy_mwh = 45, initial_mwh = 20, efficiency = 0.9, cycle_cost = 6 }]
[sites.south]
capacity_mw = 9
[groups.fleet]
members = ["north", "south"]
"""
VIEW = RampsView(7, NOON, 41.5, 100, ramps=[Ramp("north", 0, 900, -12.25, 1.5, 0.5)])
LATER = NOON + timedelta(minutes=15)
# c104 takes only one type of ASDU for each address.
ONE_TYPE = "interrogation_time_tags = true"


@pytest.fixture
def outstation(tmp_path, redis_server, monkeypatch, caplog):
    monkeypatch.setattr(process_image, "SCAN_S", 0.05)
    caplog.set_level(logging.INFO, "rampwatch")

    @asynccontextmanager
    async def serving(keys=ONE_TYPE, defaults="", setpoint=SETPOINT):
        port = free_port()
        text = f'[iec104]\naddress = "127.0.0.1:{port}"\n{keys}\n[defaults]\n{defaults}\n{SITES}'
        async with open_service(tmp_path, redis_server.url, text) as service:
            await store_view(service, "ramps", "north", VIEW)
            await store_view(service, "control", "north", ControlView(setpoint))
            await record_events(service, ALERT)
            async with running_outlets(service):
                await until(lambda: "iec104: serving" in caplog.text)
                yield service, port

    return serving


def utc(report):
    return report.time.astimezone(UTC)


async def test_an_interrogation_gives_every_point_with_its_time_and_quality(outstation):
    async with outstation() as (_, port), Master(port) as master:
        await master.interrogated()
    north = {report.address: report for report in master.reports if report.address < 200}
    assert north.pop(118).quality == Quality.Invalid
    states = dict.fromkeys([*range(110, 118), 120], False) | {113: True}
    assert {at: report.value for at, report in north.items()} == {
        101: 41.5,
        102: -12.25,
        103: 1.5,
        119: 55,
        121: 61.5,
        122: -7.25,
    } | states
    assert {(report.cause, utc(report), report.quality.is_good()) for report in north.values()} == {
        (Cot.INTERROGATED_BY_STATION, NOON, True)
    }
    assert (north[101].type, north[113].type) == (Type.M_ME_TF_1, Type.M_SP_TB_1)
    assert master.newest(201).quality == Quality.Invalid and not master.of(221)


async def test_changes_come_spontaneously_and_a_brief_alert_is_not_missed(outstation):
    brief = replace(ALERT, id="a2", kind="rif", severity="critical", time=LATER)
    async with outstation() as (service, port), Master(port) as master:
        await master.interrogated()
        await record_events(service, brief, replace(brief, state="resolved", time=LATER + timedelta(hours=1)))
        await store_view(service, "ramps", "north", replace(VIEW, readings=8, last_time=LATER, power_mw=None, ramps=[]))
        await until(lambda: len(master.of(101)) == 2 and len(master.of(117)) == 3)
    for address in (111, 117):
        told = [(report.cause, report.value, utc(report)) for report in master.of(address)[1:]]
        assert told == [(Cot.SPONTANEOUS, True, LATER), (Cot.SPONTANEOUS, False, LATER + timedelta(hours=1))]
    assert (master.newest(101).quality, utc(master.newest(101))) == (Quality.Invalid, LATER)
    assert len(master.of(113)) == len(master.of(121)) == 1


async def test_points_are_not_topical_while_redis_is_away(outstation, redis_server):
    async with outstation() as (_, port), Master(port) as master:
        await master.interrogated()
        redis_server.kill()
        await until(lambda: master.newest(101).quality == master.newest(113).quality == Quality.NonTopical)
        redis_server.start()
        await until(lambda: master.newest(101).quality.is_good() and master.newest(113).quality.is_good())
    assert {report.value for report in master.of(101)} == {41.5} and {report.value for report in master.of(113)} == {
        True
    }


async def test_a_site_that_no_worker_updates_turns_not_topical(outstation):
    async with outstation(defaults='stale_after = "1s"') as (_, port), Master(port) as master:
        await master.interrogated()
        await until(lambda: master.newest(121).quality == Quality.NonTopical)
    assert master.newest(101).quality == Quality.NonTopical and master.newest(116).quality.is_good()


async def test_the_newest_valid_setpoint_is_shown_and_an_expired_one_is_invalid(outstation):
    start = datetime.now(UTC) + timedelta(seconds=2)
    end = start + timedelta(seconds=2)
    async with outstation(setpoint=replace(SETPOINT, valid_until=start)) as (service, port), Master(port) as master:
        await master.interrogated()
        newer = replace(SETPOINT, valid_from=start, valid_until=end, wind_limit_mw=30)
        await store_view(service, "control", "north", ControlView(newer))
        await until(lambda: master.newest(121).value == 30)
        assert datetime.now(UTC) >= start
        await until(lambda: master.newest(121).quality == Quality.Invalid)
        assert datetime.now(UTC) >= end


async def test_a_group_has_a_sites_points_and_its_incidents(outstation):
    async with outstation() as (service, port), Master(port) as master:
        await master.interrogated()
        await store_view(service, "groups", "fleet", GroupView(7, NOON, 47.5, 109, coverage=0.875, change_mw=-31))
        await record_events(service, INCIDENT)
        await until(lambda: master.newest(331).value and master.newest(301).value == 47.5)
        await until(lambda: master.newest(335).value and master.newest(305).value == 0.875)
        await record_events(service, replace(INCIDENT, state="resolved"))
        await until(lambda: not master.newest(331).value)
    assert (master.newest(304).value, len(master.of(330)), master.of(131)) == (-31, 1, [])


async def test_changes_wait_for_a_master_that_is_away_but_a_replaced_order_does_not(outstation):
    brief = replace(ALERT, id="a2", kind="rif", time=LATER)
    async with outstation() as (service, port):
        for wind_limit_mw in (30, 20):
            await store_view(service, "control", "north", ControlView(replace(SETPOINT, wind_limit_mw=wind_limit_mw)))
            await asyncio.sleep(0.2)
        await record_events(service, brief, replace(brief, state="resolved"))
        await asyncio.sleep(0.2)
        async with Master(port) as master:
            await master.interrogated()
            await until(lambda: Cot.SPONTANEOUS in {report.cause for report in master.of(111)[1:]})
    assert [report.value for report in master.of(111) if report.cause == Cot.SPONTANEOUS] == [True, False]
    assert {report.value for report in master.of(121)} == {20}


async def test_only_changes_that_were_not_acknowledged_come_again(outstation):
    rise = replace(ALERT, id="a2", direction="up")
    async with outstation() as (service, port):
        async with RawMaster(port) as master:
            await record_events(service, rise)
            await master.read()
            await master.acknowledge(1)
            await record_events(service, replace(rise, state="resolved"))
            unacknowledged = await master.read()
        async with RawMaster(port) as master:
            assert (await master.read())[4:] == unacknowledged[4:]


async def test_k_frames_are_outstanding_at_most_and_stopdt_is_confirmed_after_their_acknowledgement(outstation):
    async with outstation("k = 3\nw = 2") as (_, port), RawMaster(port) as master:
        await master.request("64010600010000000014")
        assert [(await master.read())[4] for _ in range(3)] == [100, 13, 13]
        assert await master.is_silent()
        await master.write("13000000")
        await master.acknowledge(2)
        assert await master.is_silent()
        await master.acknowledge(3)
        assert (await master.read()).hex() == "23000000"


async def test_the_timers_are_settings(outstation):
    async with outstation('t1 = "2s"\nt2 = "1s"\nt3 = "1s"') as (_, port), RawMaster(port) as master:
        async with asyncio.timeout(12):
            assert (await master.read()).hex() == "43000000"
            with pytest.raises(asyncio.IncompleteReadError):
                await master.read()


async def test_an_unknown_request_is_mirrored_with_its_cause_and_the_negative_bit(outstation):
    # Type, structure, cause, originator, common address, object address and any qualifier.
    causes = {
        "c801{}000100000000ff": ("06", 44),
        "0101{}00010065000001": ("03", 44),
        "6401{}00010000000014": ("03", 45),
        "6601{}000700650000": ("05", 46),
        "6601{}000100630000": ("05", 47),
        "6401{}00010000000015": ("06", 7),
    }
    async with outstation() as (_, port), RawMaster(port) as master:
        for asdu, (asked, answered) in causes.items():
            await master.request(asdu.format(asked))
            assert (await master.read())[4:].hex() == asdu.format(f"{0x40 | answered:x}")


async def test_it_can_be_started_again_on_its_port(outstation, caplog):
    async with outstation() as (service, port), RawMaster(port):
        pass
    async with running_outlets(service):
        await until(lambda: caplog.text.count("iec104: serving") == 2)
        async with RawMaster(port) as master:
            await master.request("660105000100650000")
            assert (await master.read())[4] == 36
    await service.context.redis.aclose()


async def test_commands_are_refused_and_reads_are_answered(outstation):
    async with outstation() as (_, port), Master(port) as master:
        await master.interrogated()
        await asyncio.to_thread(master.connection.clock_sync, 0xFFFF, wait_for_response=False)
        await until(lambda: master.heard(Type.C_CS_NA_1, Cot.ACTIVATION_CON, negative=True))
        for address, type_, value in ((900, Type.C_SC_NA_1, True), (901, Type.C_SE_NC_1, 5.0)):
            command = master.station.add_point(io_address=address, type=type_)
            command.value = value
            assert not await asyncio.to_thread(command.transmit, Cot.ACTIVATION)
            await until(lambda type_=type_: master.heard(type_, Cot.UNKNOWN_TYPE_ID, negative=True))
        assert await asyncio.to_thread(master.station.get_point(121).read)
        await until(lambda: master.newest(121).cause == Cot.REQUEST)
        await asyncio.to_thread(master.connection.interrogation, 7, wait_for_response=False)
        await until(lambda: master.heard(Type.C_IC_NA_1, Cot.UNKNOWN_CA, negative=True))
    assert {report.value for report in master.of(121)} == {61.5}


async def test_by_default_an_interrogation_is_answered_without_time_tags(outstation):
    async with outstation("sites = { north = 5000 }") as (_, port), Master(port) as master:
        await master.interrogated()
    assert {report.address // 100 for report in master.reports} == {50}
    assert {report.type for report in master.reports} == {Type.M_ME_NC_1, Type.M_SP_NA_1}


@pytest.mark.parametrize(("month", "hours", "summer"), [(1, 12, False), (6, 13, True)])
def test_time_tags_follow_the_chosen_clock(month, hours, summer):
    point = points.Point(1.0, NOON.replace(month=month))
    settings = Iec104Settings(timezone="Europe/Dublin")
    tag = asdus.report(1, point, asdus.DataResCause.SPONTANEOUS, settings).time
    assert (tag.hours, tag.summer_time, tag.years) == (hours, summer, 25)


async def test_a_host_that_is_not_a_peer_gets_no_data(outstation, caplog):
    async with outstation('peers = ["127.0.0.2"]') as (_, port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        assert await reader.read() == b""
        writer.close()
    assert "refused 127.0.0.1: it is not in peers" in caplog.text


async def test_noise_ends_only_its_own_connection(outstation):
    async with outstation() as (_, port), Master(port) as master:
        await master.interrogated()
        async with RawMaster(port) as noisy:
            await noisy.request("64")
            noisy.writer.write(b"GET / HTTP/1.1\r\n\r\n" * 20)
            await asyncio.wait_for(noisy.reader.read(), 30)
        assert await asyncio.to_thread(master.station.get_point(101).read)


async def test_a_real_worker_reports_a_ramp(tmp_path, redis_server):
    port = free_port()
    sites = f'{ONE_SITE}[iec104]\naddress = "127.0.0.1:{port}"\n{ONE_TYPE}'
    with Worker(tmp_path, sites, {"TZ": "Asia/Tokyo"}, redis=redis_server.url, agents=["ramps"]) as worker:
        await until(lambda: "iec104: serving" in worker.log)
        async with Master(port) as master:
            await master.interrogated()
            worker.post(
                [{"site": "north", "time": f"2025-06-01T{h}:00Z", "power_mw": mw} for h, mw in ((11, 70), (12, 40))]
            )
            await until(lambda: master.newest(102).value == -30 and master.newest(117).value)
            assert (master.newest(113).value, utc(master.newest(113)), master.newest(101).value) == (True, NOON, 40)
            assert 'rampwatch_outstation_connections{protocol="iec104"} 1' in worker.request("/metrics")[1]
            assert worker.stop() == 0
