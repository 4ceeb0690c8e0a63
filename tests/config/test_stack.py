"""The compose stack, run as local processes: feed, broker, two workers, Redis, Prometheus, Alertmanager, pager."""

import json
import re
import subprocess
import time

import pytest

from tests.support.compose import ROOT, Stack
from tests.support.kafka_broker import KafkaNode
from tests.support.receiver import Receiver
from tests.support.servers import free_port, program, wait_for

PANELS = {
    f"{path.stem}: {panel['title']}": panel
    for path in sorted((ROOT / "config/grafana/dashboards").glob("*.json"))
    for panel in json.loads(path.read_text())["panels"]
}
HEALTHY_WHEN_EMPTY = {"pipeline: Rejections", "pipeline: Polls failing"}


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture(scope="module")
def stack(tmp_path_factory, receiver):
    for name in ("redis-server", "prometheus", "prometheus-alertmanager", "wget"):
        program(name)
    folder = tmp_path_factory.mktemp("stack")
    # Added to the shipped settings, so that the panels of the outlets have something to show.
    webhook = f'\n[[webhooks]]\nname = "dispatch"\nurl = "{receiver.url}/hook"\nsecret = "shared"\n'
    with KafkaNode(folder / "kafka") as broker, Stack(folder, broker.address) as stack:
        for name in ("redis", "pager", "alertmanager", "prometheus"):
            stack.start(name)
        assert stack.start("history").wait(120) == 0, stack.log("history")
        stack.start("worker-1", more_settings=f'{webhook}[iec104]\naddress = "127.0.0.1:{free_port()}"\n')
        stack.start("worker-2", more_settings=webhook)
        for name in ("redis", "pager", "alertmanager", "prometheus", "worker-1", "worker-2"):
            stack.wait_until_healthy(name)
        stack.start("feed", "--pause-s", "1")
        stack.wait_until_healthy("feed")
        yield stack


def samples(stack, query):
    query = query.replace("$site", "headland").replace("$group", "fleet").replace("$__rate_interval", "1m")
    # Over the last minutes, as a graph shows it: an episode or a RIF may have passed by now.
    found = stack.prometheus("query", query=f"({query})[3m:1s]")["result"]
    return [value for series in found for _, value in series["values"] if value != "NaN"]


def test_alertmanager_delivers_the_storms_ramp(stack):
    page = re.compile(r"control-room: (warning|critical) (Severe)?RampIncident: fleet has a .*ramp incident, up")
    assert wait_for(lambda: page.search(stack.log("pager")), "the ramp to reach the pager", 120)
    assert "RampUnderWay" not in stack.log("pager")


def test_every_panel_has_data_unless_none_is_healthy(stack):
    empty = {(title, target["expr"]) for title, panel in PANELS.items() for target in panel["targets"]}

    def only_the_healthy_are_empty():
        empty.difference_update([(title, query) for title, query in empty if samples(stack, query)])
        time.sleep(1)  # A round of queries is dear.
        return {title for title, _ in empty} <= HEALTHY_WHEN_EMPTY

    try:
        wait_for(only_the_healthy_are_empty, "data in every panel", 150)
    finally:
        assert {title for title, _ in empty} == HEALTHY_WHEN_EMPTY, empty
    assert all(PANELS[title]["fieldConfig"]["defaults"]["noValue"] for title in HEALTHY_WHEN_EMPTY)


@pytest.mark.parametrize(
    ("dashboard", "names"), [("fleet", ["fleet"]), ("site", ["fleet", "headland", "moor", "ridge"])]
)
def test_the_menus_list_the_fleet(stack, dashboard, names):
    _, variable = json.loads((ROOT / f"config/grafana/dashboards/{dashboard}.json").read_text())["templating"]["list"]
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
    assert stack.prometheus(f"label/{label}/values", **{"match[]": selector}) == names


@pytest.mark.parametrize("worker", ["worker-1", "worker-2"])
def test_a_live_workers_metrics_pass_promtool(stack, worker):
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=stack.get(worker, "/metrics"), capture_output=True, text=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_every_rule_evaluates_and_the_pipeline_raises_nothing(stack):
    rules = [rule for group in stack.prometheus("rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}
    assert not [r["name"] for r in rules if r.get("state") == "firing" and r["labels"]["team"] == "platform"]


def test_two_workers_post_each_alert_once_and_no_expired_setpoint(stack, receiver):
    # The feed starts a week in the past, so each of its set-points has expired when it is made.
    wait_for(lambda: samples(stack, 'rampwatch_webhook_posts_total{outcome="expired"} > 0'), "an expired set-point")
    wait_for(lambda: len(receiver.posts) > 2, "alerts to be posted")
    assert {post.json["type"] for post in receiver.posts} == {"alert"}
    ids = [post.headers["webhook-id"] for post in receiver.posts]
    assert len(ids) == len(set(ids))
