import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import browser
from tests.support.servers import wait_for
from tests.support.web import MARKUP, READ_TOKEN, WRITE_TOKEN, alerts, bearer, call, hourly, incidents, storm_mw

expect.set_options(timeout=60_000)

COUNT_TONES = """
window.tones = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { tones.push(this.frequency.value); start.call(this, when); };
"""
CRITICAL_TONE_HZ = 880


@pytest.fixture(scope="module")
def chromium():
    with browser() as chromium:
        yield chromium


@pytest.fixture
def page(chromium):
    """It fails the test if a script throws, asks anything of another server, or breaks the content security policy."""
    with chromium.new_context(viewport={"width": 1440, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        urls = []
        logged = []
        errors = []
        page.on("request", lambda request: urls.append(request.url))
        page.on("console", lambda message: logged.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
        assert errors == []
        assert len({url.split("/")[2] for url in urls}) == 1
        assert [line for line in logged if re.search("Content Security Policy|NaN", line)] == []
        assert not re.search("NaN|undefined|Invalid Date", page.locator("body").inner_text())


def hint_at(page, card, share_of_width):
    """What the chart says of the point under the mouse."""
    area = page.locator(f"#{card} .u-over")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    area.hover(position={"x": share_of_width * box["width"], "y": box["height"] / 2})
    return page.locator(f"#{card} .hint")


def test_the_wall_opens_on_the_whole_fleet_and_leads_down_to_a_site(page, storm_worker):
    page.set_viewport_size({"width": 1920, "height": 1080})
    page.goto(storm_worker.url)
    expect(page.locator("#site-name")).to_have_text("fleet")
    expect(page.locator("#figures")).to_contain_text(f"{sum(storm_mw(farm, 12) for farm in range(60)):,} MW")
    expect(page.locator("#incidents li")).to_contain_text("Rise of 1,350 MW")
    expect(page.locator("#contributors li").first).to_contain_text(re.compile("farm-[345]"))
    expect(page.locator("#sites li")).to_have_count(60)
    for shown in (page.locator("#power canvas"), page.locator("#sites li").last):
        expect(shown).to_be_in_viewport(ratio=1)

    page.locator("#members").get_by_role("link", name="east").click()
    expect(page.locator("#sites li")).to_have_count(30)
    page.locator("#sites").get_by_role("link", name="farm-07").click()
    expect(page.locator("#path a")).to_have_text(["fleet", "east"])
    page.get_by_role("link", name="12 h").click()
    expect(page.locator(".choices [aria-current]")).to_have_text("12 h")
    # The fall at 04:00 UTC is a third of the way through the twelve hours.
    expect(hint_at(page, "power", 0.33)).to_contain_text(f"12:00 GMT+8{storm_mw(7, 4):.1f} MWCritical: Large fall")


def test_an_incident_sounds_until_it_is_acknowledged_and_its_report_prints(page, storm_worker):
    page.add_init_script(COUNT_TONES)
    page.goto(storm_worker.url)
    expect(page).to_have_title("(1) Rampwatch")
    assert page.evaluate("tones") == []
    page.get_by_role("button", name="Sound off").click()
    wait_for(lambda: CRITICAL_TONE_HZ in page.evaluate("tones"), "the alarm")

    page.get_by_role("button", name="Your name").click()
    page.get_by_label("Your name").fill("Ann")
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="Acknowledge all").click()
    expect(page).to_have_title("Rampwatch")
    assert {alert["acknowledged_by"] for alert in alerts(storm_worker, state="firing", kind="ramp")} == {"Ann"}
    page.get_by_role("button", name="Note").click()
    page.get_by_label("Note").fill(MARKUP)
    page.get_by_role("button", name="Acknowledge with note").click()
    expect(page.locator("#incidents q")).to_have_text(MARKUP)

    page.get_by_role("link", name="Report").click()
    page.emulate_media(media="print")
    expect(page.locator("#report h2")).to_have_text("Rise of 1,350 MW at fleet")
    expect(page.locator("#report .note").last).to_have_text(MARKUP)
    expect(page.locator("#report-power canvas")).to_be_visible()
    expect(page.locator("#attention")).to_be_hidden()
    assert page.locator("main img").count() == 0


def test_the_past_shows_what_was_known_then_and_downloads_as_csv(page, storm_worker):
    page.goto(storm_worker.url)
    expect(page.locator("#link")).to_have_text("Live")
    page.get_by_role("button", name="Look back").click()
    expect(page.locator("#incidents")).to_contain_text("No open incident")
    page.get_by_label("What was known at").fill("2025-06-01T12:00")
    expect(page.locator("#incidents li")).to_contain_text("Fall of 1,200 MW")
    expect(page.locator("#figures")).to_contain_text(f"{sum(storm_mw(farm, 4) for farm in range(60)):,} MW")
    expect(page.locator("#attention button")).to_have_count(0)

    page.get_by_role("button", name="Download CSV").click()
    page.get_by_label("From", exact=True).fill("2025-06-01T11:00")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download", exact=True).click()
    times = [line.split(",")[0] for line in download.value.path().read_text().splitlines()]
    assert times == ["time", "2025-06-01T03:00:00Z", "2025-06-01T04:00:00Z"]
    page.get_by_role("button", name="Back to live").click()
    expect(page.locator("#incidents li")).to_contain_text("Rise")


def test_a_site_is_shown_whole_on_a_wall_a_laptop_and_a_phone(page, plant_worker):
    site = plant_worker.get("/api/sites/north")
    setpoint = site["setpoint"]
    page.goto(plant_worker.url)
    expect(page.locator("#figures")).to_contain_text(f"{site['summary']['power_mw']:.1f} MW")
    # The last reading is of 10 April, 23:00 UTC.
    expect(page.locator("#figures")).to_contain_text("11 Apr 2025, 04:30 GMT+5:30")
    expect(page.locator(".orders")).to_contain_text(f"{setpoint['export_max_mw']:.1f} MW")
    expect(page.locator(".store")).to_contain_text(f"{site['stores'][0]['energy_mwh']:.1f} of")
    expect(page.locator("#feed")).to_contain_text("24 of 24 readings")
    last = site["forecast"]["leads"][-1]
    expect(hint_at(page, "power", 0.995)).to_contain_text(f"Forecast {last['p50_mw']:.1f} MW")
    expect(hint_at(page, "chance", 0.95)).to_contain_text(f"Rise {round(100 * last['prob_up'])} %")
    expect(hint_at(page, "plan", 0.01)).to_contain_text(f"Export {setpoint['plan'][0]['export_mw']:.1f} MW")
    expect(hint_at(page, "heat", 0.5)).to_contain_text("RIF")
    page.mouse.move(0, 0)
    fits = "[...document.querySelectorAll('#site canvas')].every(c => c.clientWidth == c.closest('.chart').clientWidth)"
    for width, height in ((3840, 2160), (1366, 768), (360, 740)):
        page.set_viewport_size({"width": width, "height": height})
        wait_for(lambda: page.evaluate(fits), "the charts to fit")
        expect(page.locator("#site canvas")).to_have_count(4)
        assert page.evaluate("document.documentElement.scrollWidth") == width
    page.get_by_role("button", name="Incidents").click()
    expect(page.locator("#attention")).to_be_visible()
    expect(page.locator("#site")).to_be_hidden()


def test_among_a_thousand_sites_markup_stays_text_and_stale_data_is_plain(page, fleet_worker):
    fleet_worker.post([*hourly(MARKUP, [99, 1]), *hourly("silent", [50])])
    page.goto(fleet_worker.url)
    expect(page.locator("#sites li")).to_have_count(1000)
    for place in ("#sites .name", "#incidents .where a"):
        expect(page.locator(place, has_text="onerror").first).to_have_text(MARKUP)

    page.get_by_label("Find a site or group").fill("SILE")
    expect(page.locator("#found li")).to_have_text("silentStale")
    page.get_by_label("Find a site or group").press("Enter")
    expect(page.locator("#site-warning")).to_have_text(
        "Stale: nothing has arrived for over 2 s. What you see is from 1 Jun 2025, 00:00 UTC."
    )

    page.goto(f"{fleet_worker.url}/#site={quote(MARKUP, safe='')}")
    expect(page.locator("#site-name")).to_have_text(MARKUP)
    page.get_by_role("button", name="Plan an outage").click()
    page.get_by_label("Note").fill(MARKUP)
    page.get_by_role("button", name="Plan outage").click()
    expect(page.locator(".outages")).to_contain_text(f"0.0 MW available. {MARKUP}")
    assert page.locator("main img").count() == 0
    page.goto(f"{fleet_worker.url}/#site=nowhere")
    expect(page.locator("#missing")).to_contain_text("no such site")


def test_a_lost_connection_shows_and_an_operators_actions_survive_the_restart(page, fragile):
    worker, _ = fragile
    page.goto(worker.url)
    worker.post([*hourly("north", [50, 10]), *hourly("south", [50, 65])])
    north, south = (page.locator("#incidents li").filter(has_text=name) for name in ("north", "south"))
    expect(north).to_contain_text("Fall of 40.0 MW")
    north.get_by_role("button", name="Acknowledge").click()
    south.get_by_role("button", name="Shelve").click()
    page.locator("#form select").select_option("2h")
    page.locator("#form").get_by_role("button", name="Shelve").click()
    expect(north).to_contain_text("Acknowledged")
    expect(south).to_contain_text("Shelved until")

    try:
        assert worker.stop() == 0
        expect(page.locator("#banner")).to_contain_text("Connection lost")
    finally:
        worker.start()
    expect(page.locator("#banner")).to_be_hidden()
    page.reload()
    expect(north).to_contain_text("Acknowledged")
    south.get_by_role("button", name="Unshelve").click()
    expect(south.get_by_role("button", name="Acknowledge")).to_be_visible()
    assert "shelved_until" not in incidents(worker, group="south")[0]
    page.get_by_role("link", name="Log").click()
    expect(page.locator("#log")).to_contain_text("Shelve warning ramp incident for 2h")


def test_signing_in_to_read_then_to_write_and_out_again(page, guarded_worker):
    def sign_in(token):
        page.get_by_label("Token").fill(token)
        page.get_by_label("Token").press("Enter")

    call(guarded_worker, "POST", "/api/readings", hourly("north", [50, 10]), bearer(WRITE_TOKEN))
    acknowledge = page.locator("#alerts").get_by_role("button", name="Acknowledge")
    page.goto(guarded_worker.url)
    sign_in("a guess")
    expect(page.locator("#sign-in-error")).to_contain_text("not one of")
    sign_in(READ_TOKEN)
    expect(page.locator("#link")).to_have_text("Live")
    acknowledge.click()
    sign_in(WRITE_TOKEN)
    expect(page.locator("#account")).to_have_text("Sign out")
    acknowledge.click()
    expect(page.locator("#alerts")).to_contain_text("Acknowledged")
    assert "acknowledged_at" in json.loads(call(guarded_worker, "GET", "/api/alerts", None, bearer(READ_TOKEN)).text)[0]
    page.locator("#account").click()
    expect(page.locator("#sign-in")).to_be_visible()
    expect(page.locator("#site")).to_be_hidden()
