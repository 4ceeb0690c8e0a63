import asyncio
import base64
import json
import logging
import ssl
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
import trustme
from msgspec.structs import replace
from standardwebhooks import Webhook, WebhookVerificationError

from rampwatch.outlets import sender
from rampwatch.outlets.webhooks import bodies
from rampwatch.outlets.webhooks import receiver as webhook_receiver
from rampwatch.streams.redis.journal import JournalKeys
from tests.support.monitor import ONE_SITE, Worker, gusty_readings
from tests.support.outlets import (
    ALERT,
    FLEET,
    INCIDENT,
    SETPOINT,
    open_service,
    record_events,
    running_outlets,
    sent,
    until,
)
from tests.support.receiver import Receiver
from tests.support.servers import RedisServer, free_port, wait_for

SECRET = "whsec_" + base64.b64encode(b"twenty-four bytes of key").decode()
SECOND = replace(ALERT, id="a2")
MARKUP = "<!channel> [x](y) *b* & co"


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture
def service_with(tmp_path, redis_server, receiver, monkeypatch):
    monkeypatch.setattr(sender, "FIRST_WAIT_S", 0.01)

    def service(keys="", url=f"{receiver.url}/hook"):
        return open_service(tmp_path, redis_server.url, f'{FLEET}[[webhooks]]\nname = "w"\nurl = "{url}"\n{keys}')

    return service


def ids(posts):
    return [post.json["data"]["id"] for post in posts]


def backlog(redis_server, name="w"):
    client = redis_server.client()
    return client.xrange(JournalKeys(client).queue(name))


@pytest.mark.parametrize(
    ("secret", "key"),
    [
        (SECRET, SECRET),
        (SECRET.removeprefix("whsec_"), SECRET.removeprefix("whsec_")),
        ("plain-secret", "plain-secret"),
        ("plain-secret", b"plain-secret"),
        ("any wörds", "any wörds".encode()),
    ],
)
async def test_the_reference_library_verifies_each_post(service_with, receiver, secret, key):
    async with service_with(f'secret = "{secret}"') as service, running_outlets(service):
        await record_events(service, ALERT, SETPOINT)
        await until(lambda: len(receiver.posts) == 2)
    for post, kind, event in zip(receiver.posts, ("alert", "setpoint"), (ALERT, SETPOINT), strict=True):
        record = json.loads(msgspec.json.encode(event))
        expected = {"type": kind, "timestamp": "2025-06-01T12:00:00Z", "data": record}
        assert Webhook(key).verify(post.body, post.headers) == expected
        with pytest.raises(WebhookVerificationError):
            Webhook(key).verify(post.body.replace(b"north", b"south"), post.headers)


async def test_failures_are_retried_in_order_under_one_id_and_a_redirect_is_not_followed(service_with, receiver):
    receiver.answers["/hook"] = [500, 401, (307, {"Location": f"{receiver.url}/elsewhere"}), 404, 200]
    async with service_with() as service, running_outlets(service):
        await record_events(service, ALERT, SECOND)
        await until(lambda: sent(service, "delivered") == 2)
    assert ids(receiver.posts) == ["a1"] * 5 + ["a2"] and {post.path for post in receiver.posts} == {"/hook"}
    assert len({post.headers["webhook-id"] for post in receiver.posts}) == 2 and sent(service, "failed") == 4


async def test_after_an_outage_no_expired_setpoint_is_sent(service_with, receiver, caplog):
    caplog.set_level(logging.INFO, "rampwatch")
    receiver.answers["/hook"] = [503]
    async with service_with() as service, running_outlets(service):
        brief = replace(SETPOINT, id="brief", valid_until=datetime.now(UTC) + timedelta(seconds=1))
        await record_events(service, brief, replace(brief, id="too"), ALERT, SETPOINT)
        await until(lambda: sent(service, "expired") == 2 and sent(service, "failed") > 1)
        receiver.answers["/hook"] = [200]
        await until(lambda: sent(service, "delivered") == 2)
    assert ids(receiver.taken("/hook")) == ["a1", "s1"]
    assert [caplog.text.count(line) for line in ("answered 503; trying", "have expired", "delivering again")] == [1] * 3


async def test_410_stops_a_webhook_until_it_is_started_again(service_with, receiver, redis_server, caplog):
    receiver.answers["/hook"] = [410, 200]
    async with service_with() as service:
        async with running_outlets(service):
            await record_events(service, ALERT)
            await until(lambda: "410 Gone, so nothing more is sent" in caplog.text)
            await record_events(service, SECOND)
            await asyncio.sleep(0.3)
        assert (len(receiver.posts), len(backlog(redis_server))) == (1, 2)
        async with running_outlets(service):
            await until(lambda: sent(service, "delivered") == 2)


async def test_teams_gets_a_flood_whole_in_at_most_25_posts_a_period(service_with, receiver, monkeypatch):
    monkeypatch.setattr(webhook_receiver, "TEAMS_PERIOD_S", 2)
    flood = [replace(ALERT, id=f"a{number}", message=f"#{number}") for number in range(400)]
    async with service_with('format = "teams"') as service, running_outlets(service):
        await record_events(service, *flood)
        await until(lambda: sent(service, "delivered") == len(flood))
    lines = [line for post in receiver.posts for line in post.json["attachments"][0]["content"]["body"][1::2]]
    assert [line["inlines"][0]["text"].split()[-1] for line in lines] == [alert.message for alert in flood]
    assert min(late.at_s - early.at_s for early, late in zip(receiver.posts, receiver.posts[25:], strict=False)) >= 2


async def test_retry_after_is_obeyed(service_with, receiver):
    receiver.answers["/hook"] = [(503, {"Retry-After": "soon"}), (429, {"Retry-After": "1"}), 200]
    async with service_with() as service, running_outlets(service):
        await record_events(service, ALERT)
        await until(lambda: sent(service, "delivered"))
    assert receiver.posts[2].at_s - receiver.posts[1].at_s >= 1


async def test_a_refused_event_is_dropped_aloud_and_holds_nothing_up(service_with, receiver, caplog):
    receiver.answers["/hook"] = [422, 422, 422, 200]
    async with service_with() as service, running_outlets(service):
        await record_events(service, ALERT, SECOND)
        await until(lambda: sent(service, "delivered"))
    assert ids(receiver.taken("/hook")) == ["a2"] and sent(service, "dropped") == 1
    assert "dropped Alert a1 of 'north': it answered 422" in caplog.text


async def test_an_event_past_its_age_is_dropped_and_the_url_is_never_logged(service_with, caplog):
    url = f"http://127.0.0.1:{free_port()}/T0/hush"
    async with service_with('give_up_after = "1s"', url) as service, running_outlets(service):
        await record_events(service, ALERT)
        await until(lambda: sent(service, "dropped"))
    assert "cannot be reached" in caplog.text and "hush" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('events = ["setpoint"]', ["s1"]),
        ('events = ["alert"]\nsites = ["south"]', ["a3"]),
        ('min_severity = "critical"', ["a2", "s1"]),
        ('kinds = ["rif"]\nevents = ["alert"]', ["a3"]),
        ('events = ["incident"]', ["i1", "i2"]),
        ('events = ["incident"]\nsites = ["south"]', ["i1"]),
        ('events = ["incident", "alert"]\nsites = ["fleet"]\nkinds = ["ramp"]', ["i1"]),
    ],
)
async def test_filters(service_with, receiver, redis_server, keys, expected):
    others = replace(SECOND, severity="critical"), replace(ALERT, id="a3", site="south", kind="rif")
    async with service_with(keys) as service, running_outlets(service):
        await record_events(service, ALERT, *others, SETPOINT, INCIDENT, replace(INCIDENT, id="i2", group="apart"))
        await until(lambda: not backlog(redis_server))
    assert ids(receiver.posts) == expected


async def test_a_private_authority_must_be_named(service_with, tmp_path, caplog):
    authority = trustme.CA()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Receiver(tls) as receiver:
        async with service_with(url=receiver.url) as service, running_outlets(service):
            await record_events(service, ALERT)
            await until(lambda: "certificate is not trusted" in caplog.text)
        async with service_with('ca_file = "ca.pem"', receiver.url) as service, running_outlets(service):
            await until(lambda: receiver.posts)
    assert ids(receiver.posts) == ["a1"]


async def test_it_outlasts_a_restart_of_redis(service_with, receiver, redis_server):
    async with service_with() as service, running_outlets(service):
        await record_events(service, ALERT)
        await until(lambda: receiver.posts and not backlog(redis_server))
        redis_server.kill()
        await asyncio.sleep(0.2)
        redis_server.start()
        await service.context.health.retry(lambda: record_events(service, SECOND))
        await until(lambda: len(receiver.posts) == 2)
    assert ids(receiver.posts) == ["a1", "a2"]


async def test_it_works_on_a_redis_cluster(tmp_path, receiver):
    with RedisServer(tmp_path / "node", "--cluster-enabled", "yes", "--cluster-port", str(free_port())) as node:
        node.client().execute_command("CONFIG SET cluster-announce-ip 127.0.0.1")
        node.client().execute_command("CLUSTER ADDSLOTSRANGE 0 16383")
        await until(lambda: node.client().execute_command("CLUSTER INFO")["cluster_state"] == "ok")
        text = f'{FLEET}[[webhooks]]\nurl = "{receiver.url}"\n[iec104]\naddress = "127.0.0.1:{free_port()}"'
        async with open_service(tmp_path, node.url, text, cluster=True) as service, running_outlets(service):
            await record_events(service, ALERT, SECOND)
            await until(lambda: len(receiver.posts) == 2)
    assert ids(receiver.posts) == ["a1", "a2"]


async def test_slack_gets_plain_words_in_the_sites_time(service_with, receiver):
    async with service_with('format = "slack"') as service, running_outlets(service):
        await record_events(service, ALERT, SETPOINT)
        await until(lambda: len(receiver.posts) == 2)
    assert [post.json["text"] for post in receiver.posts] == [
        "WARNING: ramp down at north\n2025-06-01 14:00 CEST. Power fell 14 MW in 1 h.",
        "Set-point for north (ramp alert)\n"
        "Wind up to 61.5 MW, b -7.2 MW, export at most 55.0 MW, "
        "from 2025-06-01 14:00 CEST until 2125-06-01 14:00 CEST.",
    ]


def test_a_name_full_of_markup_stays_text_in_both_chats():
    alert = replace(ALERT, site=MARKUP, state="resolved")
    slack, teams = map(json.loads, (bodies.as_slack(alert, {}), bodies.as_teams([alert], {})))
    assert "&lt;!channel&gt; [x](y) *b* &amp; co" in slack["text"] and slack["mrkdwn"] is False
    assert slack["blocks"][0]["text"] == {"type": "plain_text", "text": f"Over: ramp down at {MARKUP}", "emoji": False}
    [attachment] = teams["attachments"]
    assert (teams["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    [run] = attachment["content"]["body"][0]["inlines"]
    assert run == {"type": "TextRun", "text": f"Over: ramp down at {MARKUP}", "weight": "Bolder"}


def test_a_killed_worker_delivers_everything_after_its_restart(tmp_path, redis_server, receiver):
    receiver.answers["/hush"] = [503]
    sites = ONE_SITE + '[[webhooks]]\nurl_env = "HOOK_URL"\nsecret_env = "HOOK_SECRET"\n'
    env = {"HOOK_URL": f"{receiver.url}/hush", "HOOK_SECRET": SECRET}
    with Worker(tmp_path, sites, env, redis=redis_server.url, agents=["ramps"]) as worker:
        worker.post(gusty_readings(60))
        wait_for(lambda: receiver.posts, "a first attempt")
        worker.kill()
        queued = [json.loads(fields[b"data"]) for _, fields in backlog(redis_server, "HOOK_URL")]
        queued = [record for record in queued if "group" not in record]
        receiver.answers["/hush"] = [200]
        worker.start()
        posts = receiver.wait_for("/hush", len(queued))
        assert worker.stop() == 0
    assert len(queued) > 5 and [Webhook(SECRET).verify(post.body, post.headers)["data"] for post in posts] == queued
    assert "hush" not in worker.log and SECRET not in worker.log


def test_twenty_feeds_that_go_silent_together_are_one_post(tmp_path, redis_server, receiver):
    names = [f"farm{number}" for number in range(20)]
    sites = '[defaults]\ncapacity_mw = 50\nstale_after = "3s"\n' + "".join(f"[sites.{name}]\n" for name in names)
    sites += '[groups.fleet]\nmembers = ["farm*"]\n'
    for events in ("incident", "alert"):
        sites += f'[[webhooks]]\nurl = "{receiver.url}/{events}"\nevents = ["{events}"]\n'
    with Worker(tmp_path, sites, redis=redis_server.url, agents=["ramps"]) as worker:
        worker.post([{"site": name, "time": datetime.now(UTC).isoformat(), "power_mw": 20} for name in names])
        receiver.wait_for("/alert", len(names))
        receiver.wait_for("/incident", 1)
        wait_for(lambda: [len(each["sites"]) for each in worker.get("/api/incidents")] == [20], "all in one incident")
    (post,) = receiver.taken("/incident")
    assert (post.json["type"], post.json["data"]["group"], post.json["data"]["kind"]) == ("incident", "fleet", "data")
