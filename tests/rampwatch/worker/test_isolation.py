"""A forecast or a solve that throws, hangs or is slow is one site's trouble."""

import time

from rampwatch.streams import topics
from tests.support.command import RAMPWATCH
from tests.support.fleet_run import faulty
from tests.support.kafka import Topics
from tests.support.monitor import WITH_PLANT, Worker, gusty_readings


def worker_for(names, folder, broker, redis_server, deadline_s):
    """All the sites share a partition, and so its offsets."""
    sites = f'[defaults]\ncapacity_mw = 100\nstep = "1h"\n{WITH_PLANT}'
    sites += "".join(f"[sites.{name}]\n" for name in names)
    servers = {**broker.settings, "redis": redis_server.url, "partitions": 1}
    return Worker(folder, sites, command=faulty(f"break:{deadline_s}"), **servers)


def swings(name, count):
    """Each reading turns the last one round, so each calls for a set-point."""
    return [record | {"power_mw": (90, 10)[n % 2]} for n, record in enumerate(gusty_readings(count, name))]


def issue_times(records, name):
    return [record["issued_at"] for record in records if record["site"] == name]


def wait_for_answers(kafka, names, count):
    for topic in (topics.FORECASTS, topics.SETPOINTS):
        seen = kafka.wait_for(topic, lambda seen: all(len(set(issue_times(seen, n))) >= count for n in names))
        for name in names:
            assert list(dict.fromkeys(issue_times(seen, name))) == [record["time"] for record in swings(name, count)]


def test_what_throws_or_hangs_is_answered_by_its_fallback(tmp_path, broker, redis_server):
    names = ["healthy", "forecast-throws", "forecast-hangs", "control-throws", "control-hangs"]
    with worker_for(names, tmp_path, broker, redis_server, 5) as worker, Topics(broker) as kafka:
        kafka.send([swings(name, 2) for name in names])
        wait_for_answers(kafka, names, 2)
        reactive = {setpoint["site"] for setpoint in kafka.seen(topics.SETPOINTS) if setpoint["mode"] == "reactive"}
        assert reactive == {"control-throws", "control-hangs"}
        assert len(kafka.seen(topics.FORECASTS)) == 10
        assert worker.stop() == 0


def test_a_hang_holds_up_nobody_else_and_a_crash_meanwhile_loses_nothing(tmp_path, broker, redis_server):
    names = ["forecast-hangs", "control-hangs", "healthy"]
    with worker_for(names, tmp_path, broker, redis_server, 3600) as worker, Topics(broker) as kafka:
        for count in (1, 2, 3):
            kafka.send([swings(name, count)[-1] for name in names])
            wait_for_answers(kafka, ["healthy"], count)
        kafka.wait_for(topics.ALERTS, lambda seen: {a["site"] for a in seen if a["kind"] == "ramp"} == set(names))
        assert {setpoint["site"] for setpoint in kafka.seen(topics.SETPOINTS)} == {"healthy"}

        worker.kill()
        worker.command = (RAMPWATCH,)
        worker.start()
        wait_for_answers(kafka, names, 3)
        assert {setpoint["mode"] for setpoint in kafka.seen(topics.SETPOINTS)} == {"plan"}


def test_a_slow_site_says_what_a_prompt_one_says(tmp_path, broker, redis_server):
    names = ["forecast-is-slow", "control-is-slow", "healthy"]
    with worker_for(names, tmp_path, broker, redis_server, 3600) as worker, Topics(broker) as kafka:
        for count in range(1, 9):
            kafka.send([swings(name, count)[-1] for name in names])
            time.sleep(0.25)
        wait_for_answers(kafka, names, 8)
        assert worker.stop() == 0
        for topic, field in ((topics.FORECASTS, "leads"), (topics.SETPOINTS, "wind_limit_mw")):
            said = [[record[field] for record in kafka.seen(topic) if record["site"] == name] for name in names]
            assert said[0] == said[1] == said[2]
    client = redis_server.client()
    assert not any(client.hexists(key, "set-aside") for key in client.keys("*:site:*"))
