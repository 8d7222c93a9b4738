"""What the dashboard shows, in Chromium, against ACME, the gateway and simulated slaves."""

import csv
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from playwright.sync_api import expect

from harness import ROOT, Relay, device, wait_for
from harness.dashboard import (
    boiler_with,
    card,
    enter,
    hold_reports,
    open_device,
    row,
    state,
    url_through,
    value,
)

pytest_plugins = ["harness.dashboard_fixtures"]


def test_a_register_change_appears(make_plant):
    plant = make_plant()
    page = plant.open()
    plant.slaves.set_point(1, "readings/temperature", -12.5)
    expect(page.locator('[data-key="readings/temperature"] .value')).to_have_text("-12.5 °C")

    open_device(page)
    plant.slaves.set_point(1, "readings/pulses", 2**63 - 1)
    expect(value(page, "readings/pulses")).to_have_text("9223372036854775807")
    plant.slaves.set(1, "inputRegister", 0, 0x8000)
    expect(value(page, "readings/temperature")).to_have_text("—")
    assert plant.slaves.writes() == []


def test_without_a_heartbeat_values_go_stale_even_if_the_gateways_clock_was_ahead(
    make_plant, cse, own
):
    relay = own(Relay(cse.port))
    plant = make_plant(heartbeat="500ms", cse={"url": url_through(relay, cse)})
    page = plant.visit()
    # The gateway sends an update once the last is answered, so none is left to overwrite ours.
    relay.hold_at = b'"temperature":'
    relay.wait_until_holding()
    plant.gateway.kill()
    admin, module = plant.cse.admin, plant.gateway.path("boiler", "readings")
    assert admin.delete(plant.gateway.path("heartbeat.ipe")).ok  # as with the first release
    for address in admin.discover(module, "ty=23&lvl=1"):
        if address.endswith(".ipe"):
            assert admin.delete(address.split("/", 1)[1]).ok
    assert admin.write(module, {"temperature": 7.5, "dgt": "20990101T000000"}).ok
    expect(value(page, "readings/temperature")).to_have_text("7.5 °C")
    expect(page.locator("main")).to_contain_text("The gateway may be stopped")
    expect(state(page)).to_have_text("Stale")
    for name in ("Control", "Readings"):
        expect(card(page, name).locator("header")).to_contain_text(re.compile(r"stale · \d+ s ago"))


def test_a_gateway_that_is_behind_or_has_a_wrong_clock_is_named(make_plant):
    plant = make_plant(ae={"heartbeat": "1h"})
    heartbeat = plant.gateway.path("heartbeat.ipe")
    wait_for(lambda: "state:running" in plant.cse.admin.get(heartbeat).get("lbl", []))
    page = plant.open()
    expect(state(page)).to_have_text("Online")
    wrong = datetime.now(UTC) + timedelta(hours=3, minutes=30)
    labels = ["state:running", "period:3600", "lag:90", f"time:{wrong:%Y%m%dT%H%M%S}"]
    assert plant.cse.admin.write(heartbeat, {"lbl": labels}).ok
    expect(card(page, "Needs attention")).to_contain_text(
        "It is 90 s behind in delivering the readings of its 1 device. Its clock is 3 h ahead"
    )
    expect(state(page)).to_have_text("Stale")


def test_an_error_whose_time_cannot_be_read_does_not_freeze_the_page(make_plant):
    plant = make_plant()
    page = plant.visit()
    error = {"sus": True, "code": 1, "dc": "offline", "dgt": "2026-12-24T19:13:19"}
    assert plant.cse.admin.write(plant.gateway.path("boiler", "faultDetection"), error).ok
    expect(page.get_by_role("alert")).to_contain_text("the gateway since an unknown time")
    expect(card(page, "Readings").locator("header")).to_contain_text("stale")


def test_each_value_can_show_its_own_age(make_plant, tmp_path):
    def slow_flow(boiler):
        boiler["modules"][0]["dataPoints"][3]["period"] = "10min"

    page = make_plant(boiler_with(tmp_path, slow_flow)).visit()
    flow, temperature = (
        row(page, f"readings/{n}").locator(".age") for n in ("flow", "temperature")
    )
    expect(flow).to_be_hidden()
    page.get_by_role("button", name="Show the age of each value").click()
    page.reload()
    expect(flow).to_be_visible()
    expect(flow).to_have_text("at most 10 min ago")
    expect(temperature).to_have_text(re.compile(r"^(just now|\d+ s ago)"))


def test_a_large_site_is_paged_and_searched_and_shows_trouble_on_any_page(
    make_plant, make_simulator
):
    plant = make_plant()
    slaves = make_simulator(dict.fromkeys(range(1, 14), "timer"), transport="tcp", log_frames=False)
    timers = [device(f"t{n}", n, "timer", timeout="500ms") for n in range(1, 14)]
    timers[-1]["label"] = "Dach Süd"
    plant.gateway.reload(buses=[*plant.gateway.config["buses"], slaves.bus(*timers, name="tcp")])
    for timer in timers:  # the page reads those that it does not show only now and then
        plant.wait_for_readings(timer["name"])
    page = plant.open(plant.guest)
    cards = page.get_by_role("article")
    expect(page.locator(".heading")).to_contain_text("14 of 14 online")
    expect(cards).to_have_count(12)

    slaves.fault(13, "silent")
    expect(card(page, "Needs attention")).to_contain_text("Dach Süd The slave")
    assert not any("/t13/" in address for address in plant.subscriptions())
    page.get_by_role("button", name="Next").click()
    expect(cards.get_by_role("heading")).to_have_text(["t12", "Dach Süd"])

    page.get_by_role("searchbox").fill("sud")
    expect(cards.get_by_role("heading")).to_have_text(["Dach Süd"])
    page.get_by_role("searchbox").fill("boil power lim")
    plant.slaves.set_point(1, "control/powerLimit", 4321)
    expect(card(page, "Points found").locator(".value")).to_have_text(["4321"])
    card(page, "Points found").get_by_role("link").press("Enter")
    expect(row(page, "control/powerLimit")).to_be_focused()


def test_hostile_text_stays_text(make_plant, tmp_path):
    markup = "<img src=x onerror=alert(1)>"

    def poison(profile):
        profile["description"] = markup
        readings, control = profile["modules"]
        readings["dataPoints"][0] |= {"unit": "<u>C</u>", "description": markup, "label": markup}
        control["label"] = markup
        control["dataPoints"][3]["enum"]["1"] = markup

    plant = make_plant(boiler_with(tmp_path, poison), keys={"label": markup})
    plant.slaves.set_point(1, "readings/serial", "<hr>")
    page = plant.visit()
    expect(page.locator(".heading")).to_contain_text(markup)
    expect(row(page, "readings/temperature")).to_contain_text(markup)
    expect(value(page, "readings/temperature")).to_contain_text("<u>C</u>")
    expect(value(page, "readings/serial")).to_have_text("<hr>")
    expect(row(page, "control/mode").locator("option", has_text=markup)).to_have_count(1)
    page.get_by_role("button", name="Edit").click()
    expect(page.get_by_role("dialog").get_by_role("heading")).to_have_text(f"{markup} · {markup}")
    expect(page.locator("main").locator("img, u, hr")).to_have_count(0)
    page.keyboard.press("Escape")
    page.get_by_role("link", name="All devices").click()
    page.get_by_role("searchbox").fill("<u>")
    expect(card(page, "Points found")).to_contain_text(markup)
    expect(page.locator("main").locator("img, u, hr")).to_have_count(0)


def test_the_chart_has_history_several_values_gaps_and_a_csv(make_plant, tmp_path):
    def formula(boiler):
        boiler["modules"][1]["label"] = "=1+1;=2"

    plant = make_plant(boiler_with(tmp_path, formula), history=20, heartbeat="10min")
    slaves, path = plant.slaves, plant.gateway.path("boiler", "readings")
    for degrees in (-80.5, 300.5, 20.5):
        slaves.set_point(1, "readings/temperature", degrees)
        plant.cse.admin.wait_for_values(path, {"temperature": degrees})
    page = plant.visit()
    chart = card(page, "Chart")
    expect(chart).to_contain_text("Lowest -80.5 °C · highest 300.5 °C")
    page.get_by_role("button", name="Chart =1+1;=2 · Mode").click()
    expect(chart.locator(".canvas .line")).to_have_count(2)
    expect(chart.locator(".canvas text", has_text="off")).to_have_count(1)
    line = chart.locator(".canvas .line").first
    expect(line).to_have_attribute("d", re.compile("^M[^M]*$"))

    slaves.fault(1, "silent")
    # The heartbeat can tell of the outage first, but only faultDetection says since when.
    expect(page.get_by_role("alert")).to_contain_text("has not answered the gateway since")
    slaves.set_point(1, "readings/temperature", 21.5)
    # The first reading overtakes the news that the slave is back, and must still end the gap.
    release_fault = hold_reports(page, "faultDetection")
    release_heartbeat = hold_reports(page, "heartbeat.ipe")
    slaves.clear_faults(1)
    expect(value(page, "readings/temperature")).to_have_text("21.5 °C")
    release_heartbeat()
    release_fault()
    expect(state(page)).to_have_text("Online")
    with page.expect_request_finished(lambda request: "readings?rcn=8" in request.url):
        chart.get_by_role("button", name="1 h").click()  # whose history must not fill the gap
    expect(line).to_have_attribute("d", re.compile("^M[^M]*M[^M]*$"))

    with page.expect_download() as download:
        chart.get_by_role("button", name="Download CSV").click()
    head, *rows = csv.reader(Path(download.value.path()).read_text("utf-8-sig").splitlines())
    assert head == ["time", "Readings · Temperature (°C)", "'=1+1;'=2 · Mode"]
    assert [row[1] for row in rows if row[1]][-5:] == ["-80.5", "300.5", "20.5", "NaN", "21.5"]
    assert {row[2] for row in rows} == {"", "off", "NaN"}
    assert abs(datetime.fromisoformat(rows[-1][0]) - datetime.now(UTC)) < timedelta(minutes=1)


def test_each_screen_passes_axe_and_fits_a_phone(make_plant):
    plant = make_plant()
    page = plant.visit()
    page.evaluate((ROOT / "tests/system/axe/node_modules/axe-core/axe.min.js").read_text())

    def check():
        for scheme, width in (("light", 1280), ("dark", 320)):
            page.emulate_media(color_scheme=scheme, reduced_motion="reduce")
            page.set_viewport_size({"width": width, "height": 700})
            page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
            options = {"preload": False, "resultTypes": ["violations"]}
            found = page.evaluate("async (o) => (await axe.run(o)).violations", options)
            assert [
                (rule["id"], node["html"], node["failureSummary"])
                for rule in found
                for node in rule["nodes"]
                if rule["impact"] in ("serious", "critical")
            ] == []

    plant.slaves.fault(1, "exception", code=3, on="write")
    page.get_by_role("button", name="Show the age of each value").click()
    page.get_by_text("Data cache").click()
    expect(enter(page, "control/setpoint", "5")).to_contain_text("refused")
    check()
    page.get_by_role("button", name="Edit Control").click()
    check()
    page.get_by_role("button", name="Review").click()
    check()
    page.keyboard.press("Escape")
    plant.slaves.fault(1, "silent")
    expect(state(page)).to_have_text("Offline")
    check()
    page.get_by_role("link", name="All devices").click()
    page.get_by_role("searchbox").fill("e")
    expect(card(page, "Needs attention")).to_be_visible()
    check()
    page.get_by_role("link", name="Connected").click()
    expect(page.get_by_label("CSE address")).to_be_visible()
    check()


def test_a_day_of_samples_stays_small_and_keeps_peaks_and_gaps(dashboard_url, tabs):
    page = tabs.new_page()
    page.goto(dashboard_url)
    count, highest, gaps = page.evaluate(
        """async () => {
            const { Series } = await import("./plant/series.js");
            const series = new Series(5000);
            for (let second = 0; second < 2 * 86400; second++) {
                if (second < 100000 || second > 100060)
                    series.add(second * 1000, second === 99000 ? 500 : second % 7);
            }
            const values = series.samples.map((sample) => sample.value);
            return [values.length, Math.max(...values.filter(Number.isFinite)),
                    values.filter(Number.isNaN).length];
        }"""
    )
    assert count < 10_000
    assert (highest, gaps) == (500, 1)


def test_a_page_that_cannot_be_drawn_says_so_and_shows_no_old_values(make_plant, browser):
    plant = make_plant()
    with browser.new_context() as context:  # in `tabs`, an uncaught error fails the test
        page = plant.visit(page=context.new_page())
        temperature = value(page, "readings/temperature")
        expect(temperature).to_be_visible()
        page.evaluate(
            """() => void Object.defineProperty(document, "title", {
                configurable: true, get() { throw new Error("a fault of ours"); } })"""
        )
        expect(page.locator(".alarm")).to_contain_text(re.compile("cannot draw.*a fault of ours"))
        expect(temperature).to_be_hidden()

        page.evaluate("() => delete document.title")
        expect(temperature).to_be_visible()
        expect(page.locator(".alarm")).to_be_hidden()
