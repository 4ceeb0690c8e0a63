import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import browser_page
from tests.support.servers import wait_for
from tests.support.web import MARKUP, READ_TOKEN, WRITE_TOKEN, bearer, call, hourly

expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    """It fails the test if it asks anything of another server, or breaks the content security policy."""
    with browser_page(1440, 900) as page:
        urls = []
        logged = []
        page.on("request", lambda request: urls.append(request.url))
        page.on("console", lambda message: logged.append(message.text))
        yield page
        assert len({url.split("/")[2] for url in urls}) == 1
        assert [line for line in logged if re.search("Content Security Policy|NaN", line)] == []


def test_a_site_is_shown_whole_on_a_wall_a_laptop_and_a_phone(page, plant_worker):
    site = plant_worker.get("/api/sites/north")
    page.goto(f"{plant_worker.url}/#site=north")
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#figures")).to_contain_text(f"{site['summary']['power_mw']:.1f} MW")
    # The last reading is of 10 April, 23:00 UTC.
    expect(page.locator("#figures")).to_contain_text("11 Apr 2025, 04:30 GMT+5:30")
    expect(page.locator(".store")).to_contain_text(f"{site['stores'][0]['energy_mwh']:.1f} of")
    expect(page.locator(".feed")).to_contain_text("24 of 24 readings")
    for width, height in ((3840, 2160), (1366, 768), (360, 740)):
        page.set_viewport_size({"width": width, "height": height})
        expect(page.locator(".canvas.power polygon")).to_have_count(2)
        expect(page.locator(".canvas.chance rect")).to_have_count(2 * len(site["forecast"]["leads"]))
        expect(page.locator(".canvas.plan .line")).to_have_count(2)
        expect(page.locator(".canvas.heat .cell")).to_have_count(len(site["heat_map"]["cells"]))
        wait_for(lambda: page.evaluate("site.scrollWidth <= site.clientWidth"), "the charts to fit")
        assert page.evaluate("document.documentElement.scrollWidth") == width
    page.get_by_role("button", name="Alerts").click()
    expect(page.locator("#alerts")).to_be_visible()
    expect(page.locator("#site")).to_be_hidden()


def test_among_a_thousand_sites_markup_stays_text_and_stale_data_is_plain(page, fleet_worker):
    page.goto(f"{fleet_worker.url}/#site={quote(MARKUP, safe='')}")
    expect(page.locator("#sites li")).to_have_count(1000)
    fleet_worker.post(hourly(MARKUP, [99, 1]))
    for place in ("#sites .name", "#firing .where a", "#site-name"):
        expect(page.locator(place, has_text="onerror").first).to_have_text(MARKUP)
    assert page.locator("main img").count() == 0
    assert re.fullmatch(r"\(\d+\) Rampwatch", page.title())

    fleet_worker.post(hourly("silent", [50]))
    page.get_by_label("Find a site").fill("SILE")
    expect(page.locator("#sites li")).to_have_count(1)
    page.locator("#sites a").click()
    expect(page.locator("#site-warning")).to_have_text(
        "Stale: nothing has arrived for over 2 s. What you see is from 1 Jun 2025, 00:00 UTC."
    )
    expect(page.locator("#sites .state")).to_contain_text("Stale")


def test_a_lost_connection_shows_and_an_operators_actions_survive_the_restart(page, fragile):
    worker, _ = fragile
    page.goto(worker.url)
    worker.post([*hourly("north", [50, 10]), *hourly("south", [50, 65])])
    north, south = (page.locator("#alerts li").filter(has_text=name) for name in ("north", "south"))
    expect(north).to_contain_text("Power fell 40 MW in 1 h")
    north.get_by_role("button", name="Acknowledge").click()
    south.get_by_text("Shelve").click()
    south.get_by_role("button", name="2 h").click()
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


def test_signing_in_to_read_then_to_write_and_out_again(page, guarded_worker):
    def sign_in(token):
        page.get_by_label("Token").fill(token)
        page.get_by_label("Token").press("Enter")

    call(guarded_worker, "POST", "/api/readings", hourly("north", [50, 10]), bearer(WRITE_TOKEN))
    page.goto(guarded_worker.url)
    sign_in("a guess")
    expect(page.locator("#sign-in-error")).to_contain_text("not one of")
    sign_in(READ_TOKEN)
    expect(page.locator("#link")).to_have_text("Live")
    page.get_by_role("button", name="Acknowledge").click()
    sign_in(WRITE_TOKEN)
    expect(page.locator("#account")).to_have_text("Sign out")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#firing")).to_contain_text("Acknowledged")
    assert "acknowledged_at" in json.loads(call(guarded_worker, "GET", "/api/alerts", None, bearer(READ_TOKEN)).text)[0]
    page.locator("#account").click()
    expect(page.locator("#sign-in")).to_be_visible()
    expect(page.locator("#sites li")).to_have_count(0)
