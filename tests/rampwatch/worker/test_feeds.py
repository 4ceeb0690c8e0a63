"""Real workers, polling stand-ins for the public services."""

import re
import signal
from pathlib import Path

from tests.support.feeds import (
    QUARTER_S,
    START_S,
    Aemo,
    Elia,
    Reply,
    Server,
    aemo_report,
    elia_rows,
    iso,
    open_meteo_reply,
)
from tests.support.monitor import Worker
from tests.support.protocols import Mosquitto, eventually, modbus_server
from tests.support.servers import free_port, wait_for

CONFIG = Path(__file__).parents[3] / "config"
POWERS_KW = (80_000, 81_000, 79_000, 80_500, 82_000, 20_000)


def feed_up(worker, site, feed="source"):
    found = re.search(rf'rampwatch_feed_up{{(?=.*"{site}")(?=.*"{feed}").*}} (\S+)', worker.request("/metrics")[1])
    return float(found[1]) if found else None


def test_the_shipped_sites_are_watched_while_another_feed_fails(tmp_path):
    # A ramp long ago, and one just now.
    elia = Elia(ods086=elia_rows(START_S, [*((1000 if n < 20 else 3000) + n * n % 17 for n in range(60)), 500, None]))
    aemo = Aemo(aemo_report(START_S + 300 * n, CAPTL_WF=30 + n) for n in range(3))
    with (
        Server(elia) as belgium,
        Server(aemo) as australia,
        Server(lambda _: open_meteo_reply(START_S, [9])) as weather,
    ):
        belgium.first = [Reply(status=429, headers={"Retry-After": "1"})]
        shipped = [(CONFIG / f"{name}.toml").read_text() for name in ("belgium", "australia")]
        sites = "".join(text[text.index("[sites.") :] for text in shipped)
        for name, server in {"elia": belgium, "aemo": australia, "open-meteo": weather}.items():
            sites = sites.replace(f'type = "{name}"', f'type = "{name}", base_url = "{server.url}"')
        assert sites.count("base_url") == sites.count("type =")
        sites += '[sites.north]\ncapacity_mw = 9\nsource = { type = "file", path = "log.csv", every = "1s" }\n'

        with Worker(tmp_path, sites, agents=["ramps"]) as worker:
            for site, count in {"belgium": 61, "belgium-offshore": 61, "capital": 3}.items():
                worker.wait_for_readings(count, site)
            alerts = worker.request("/api/alerts")[1]
            assert iso(START_S + 60 * QUARTER_S) in alerts
            assert iso(START_S + 20 * QUARTER_S) not in alerts
            assert len(belgium.asked("ods086")) == 1 + 4
            for site in ("capital", "belgium-offshore"):
                wait_for(lambda site=site: feed_up(worker, site, "weather") == 1, "the weather")
            failed_twice = r'rampwatch_feed_failures_total{.*"north".*} ([2-9]|\d\d)'
            wait_for(lambda: re.search(failed_twice, worker.request("/metrics")[1]), "a second failure")
            assert (feed_up(worker, "north"), worker.request("/readyz")[0]) == (0, 200)

            (tmp_path / "log.csv").write_text(f"time,power_mw\n{iso(START_S)},5\n")
            worker.wait_for_readings(1)
            wait_for(lambda: "'north' works again" in worker.log, "the recovery")
            assert (feed_up(worker, "north"), worker.log.count("is failing")) == (1, 1)
            assert worker.stop() == 0
            assert "Traceback" not in worker.log


def test_one_of_two_workers_polls_and_the_other_takes_over(tmp_path, redis_server, broker):
    with Server(Elia(ods086=elia_rows(START_S, [10, 20]))) as server:
        sites = f'[sites.north]\ncapacity_mw = 99\nsource = {{ type = "elia", base_url = "{server.url}" }}\n'
        shared = {"redis": redis_server.url, "partitions": 1} | broker.settings
        with Worker(tmp_path, sites, agents=["ramps"], **shared) as first:
            first.wait_for_readings(2)
            with Worker(tmp_path, sites, agents=["control"], **shared) as second:
                assert (feed_up(first, "north"), feed_up(second, "north")) == (1, None)
                assert len(server.asked("ods086")) == 1
                assert first.stop() == 0
                wait_for(lambda: feed_up(second, "north") == 1, "the second worker to poll")
                assert iso(START_S + QUARTER_S - 48 * 3600) in server.asked("ods086")[-1].query["where"]


async def test_a_plants_own_messages_and_registers_raise_alerts_and_a_reload_adds_a_site(tmp_path):
    port = free_port()
    with Mosquitto(tmp_path) as mosquitto:
        fields = 'fields = { time = "ts", power_mw = "data.p" }, unit = "kW"'
        sites = "[sites.north]\ncapacity_mw = 100\n"
        sites += f'source = {{ type = "mqtt", url = "{mosquitto.url}", topic = "plant/north", {fields} }}\n'
        meter = "[sites.south]\ncapacity_mw = 9\n"
        meter += f'source = {{ type = "modbus", url = "tcp://127.0.0.1:{port}", register = 0 }}'
        messages = [
            ("plant/north", {"ts": START_S + QUARTER_S * n, "data": {"p": kw}}) for n, kw in enumerate(POWERS_KW)
        ]
        async with modbus_server(port, {1: [7]}):
            with Worker(tmp_path, sites, agents=["ramps"]) as worker:
                wait_for(lambda: feed_up(worker, "north") == 1, "the subscription")
                mosquitto.publish(*messages[:3])
                worker.config.write_text(worker.config.read_text() + meter)
                worker.process.send_signal(signal.SIGHUP)
                await eventually(lambda: feed_up(worker, "south") == 1)
                mosquitto.publish(*messages[3:])
                worker.wait_for_readings(len(POWERS_KW))
                wait_for(lambda: '"down"' in worker.request("/api/alerts")[1], "the alert")
                assert worker.stop() == 0
                assert "Traceback" not in worker.log
