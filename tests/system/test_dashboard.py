"""The dashboard in Chromium, against ACME, the gateway and simulated slaves."""

import csv
import functools
import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from harness import ROOT, device, wait_for
from harness.dashboard import boiler_with, card, enter, row, state, value
from harness.process import LOOPBACK

pytest_plugins = ["harness.dashboard_fixtures"]

CORS = {"http.cors": {"enable": "true"}}


@pytest.fixture(scope="module")
def browser_name():
    return "chromium"


def page_without_worker(tabs):
    """As in a browser that has no shared workers. Only then can a test reach into the feed."""
    page = tabs.new_page()
    page.add_init_script("delete window.SharedWorker")
    return page


def hold_next_write(page):
    """Returns a function that waits for it, and gives its route."""
    held = []

    def hold(route):
        held.append(route)

    page.route("**/boiler/control", hold, times=1)
    # Playwright runs `hold` only during a call of ours.
    return lambda: wait_for(lambda: page.title() and held)[0]


def test_a_register_change_appears(make_plant):
    plant = make_plant()
    page = plant.open()
    plant.slaves.set_point(1, "readings/temperature", -12.5)
    expect(page.locator('[data-key="readings/temperature"] .value')).to_have_text("-12.5 °C")

    page.get_by_role("link", name="Details of boiler").click()
    plant.slaves.set_point(1, "readings/pulses", 2**63 - 1)
    expect(value(page, "readings/pulses")).to_have_text("9223372036854775807")
    plant.slaves.set(1, "inputRegister", 0, 0x8000)
    expect(value(page, "readings/temperature")).to_have_text("—")
    assert plant.slaves.writes() == []


def test_controls_reach_the_slave(make_plant):
    plant = make_plant()
    slaves = plant.slaves
    slaves.set(1, "coil", 0, 0)
    slaves.set_point(1, "control/mode", 0)
    page = plant.visit()

    pump = row(page, "control/pump").get_by_role("switch")
    expect(pump).not_to_be_checked()
    held = hold_next_write(page)
    pump.click()
    expect(row(page, "control/pump")).to_contain_text("Setting to On…")
    expect(pump).not_to_be_checked()
    page.keyboard.press("Space")  # while pending, it must not make a second write
    held().continue_()
    expect(row(page, "control/pump")).to_contain_text("Confirmed: On")
    expect(pump).to_be_checked()
    expect(pump).to_be_focused()
    assert slaves.get(1, "coil", 0) == [1]

    setpoint = row(page, "control/setpoint").locator("input")
    setpoint.clear()
    setpoint.press_sequentially("-7,5")  # a browser's own number field makes -75 of it
    slaves.set_point(1, "control/setpoint", 33.3)
    expect(row(page, "control/setpoint")).to_contain_text("Now 33.3")
    expect(setpoint).to_have_value("-7,5")
    setpoint.press("Enter")
    expect(row(page, "control/setpoint")).to_contain_text("Confirmed: -7.5")
    assert slaves.get_point(1, "control/setpoint") == -7.5

    mode = row(page, "control/mode")
    mode.get_by_role("combobox").press("ArrowDown")
    mode.get_by_role("combobox").press("ArrowDown")
    mode.get_by_role("button", name="Set").click()
    expect(mode).to_contain_text("Confirmed: comfort")
    assert slaves.get_point(1, "control/mode") == 2
    assert len(slaves.writes()) == 3


def test_fields_take_only_what_the_point_can_hold(make_plant):
    plant = make_plant()
    page = plant.visit()
    setpoint = row(page, "control/setpoint")
    for text, advice in (
        ("", "a number"),
        ("1o5", "a number"),
        ("0x10", "a number"),
        ("1,000", "a decimal point"),
        ("1.25", "steps of 0.1, such as 1.2 or 1.3"),
        ("1.200001", "steps of 0.1"),
    ):
        expect(enter(page, "control/setpoint", text)).to_contain_text(advice)
        page.keyboard.press("Escape")
        expect(setpoint).not_to_contain_text("Give")

    setpoint.locator("input").fill("79,8")
    expect(setpoint).to_contain_text("from -10 to 80, in steps of 0.1")
    for stepped in ("79.9", "80", "80"):
        page.keyboard.press("ArrowUp")
        expect(setpoint.locator("input")).to_have_value(stepped)
    page.get_by_role("link", name="All devices").click()
    page.get_by_role("link", name="Details of").click()
    expect(setpoint.locator("input")).to_have_value("80")
    assert plant.slaves.writes() == []


def test_clocks_texts_and_floats_are_written_as_meant(make_plant, browser):
    plant = make_plant("timer")
    zone = "Asia/Kathmandu"
    with browser.new_context(timezone_id=zone) as abroad:
        page = plant.visit(page=abroad.new_page())
        page.get_by_role("button", name="Edit Control").click()
        for now in page.get_by_role("dialog").get_by_role("button", name="Set to now").all():
            now.click()
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Apply 2 changes").click()
        expect(card(page, "Control")).to_contain_text("Confirmed: 2 values")
        wall, utc = (plant.slaves.get_point(1, f"control/{n}Clock") for n in ("wall", "utc"))
        local = datetime.fromisoformat(wall).replace(tzinfo=ZoneInfo(zone))
        for time in (local, datetime.fromisoformat(utc)):
            assert abs(time - datetime.now(UTC)) < timedelta(seconds=30)

        expect(enter(page, "control/wallClock", "1999-12-31T23:59")).to_contain_text("Out of range")
        expect(enter(page, "control/site", "Südo")).to_contain_text("at most 4 bytes")
        expect(enter(page, "control/gain", "0.123456789")).to_contain_text(
            "acknowledged 0.123456789, but then reported 0.12345679"
        )


def test_a_write_that_fails_after_its_page_was_left_is_still_told(make_plant):
    plant = make_plant()
    page = plant.visit()
    held = hold_next_write(page)
    plant.slaves.fault(1, "exception", code=3, on="write")
    enter(page, "control/setpoint", "5")
    route = held()
    page.get_by_role("link", name="All devices").click()
    route.continue_()
    tray = page.locator(".tray")
    expect(tray).to_contain_text("boiler · Control · SetpointThe slave refused the value.")
    tray.get_by_role("button", name="Dismiss").click()
    expect(tray).to_be_empty()


def test_a_cse_that_does_not_wait_for_the_slave_gives_no_false_confirmation(make_plant):
    plant = make_plant(cse={"writes": "notified"})
    page = plant.visit()
    plant.slaves.fault(1, "exception", code=3, on="write", times=1)
    outcome = enter(page, "control/setpoint", "5")
    expect(outcome).to_contain_text(re.compile("refused|Confirmed"))
    assert outcome.text_content().startswith("The slave refused the value.")
    expect(enter(page, "control/setpoint", "6")).to_contain_text("Confirmed: 6")
    assert plant.slaves.get_point(1, "control/setpoint") == 6


def test_a_slip_of_the_hand_writes_nothing(make_plant):
    plant = make_plant()
    plant.slaves.set(1, "coil", 0, 0)
    page = plant.visit()
    pump = row(page, "control/pump")
    switch = pump.get_by_role("switch")
    sent = []
    page.on("request", lambda r: '"pump"' in (r.post_data or "") and sent.append(r.post_data_json))

    def press_after_the_answer(first, again):
        first()
        expect(pump).to_contain_text("Confirmed")
        expect(switch).to_be_enabled()
        again()
        expect(pump).not_to_contain_text("Setting")

    def second_click():
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)

    press_after_the_answer(switch.click, second_click)
    hold_enter = functools.partial(page.keyboard.down, "Enter")
    press_after_the_answer(hold_enter, hold_enter)
    page.keyboard.up("Enter")

    # A message above it moves the switch, or somebody else flips it, just before the click.
    switch.evaluate("s => { s.closest('li').style.marginTop = '40px'; s.click(); }")
    expect(switch).to_be_enabled()
    switch.evaluate(
        "s => new MutationObserver(() => s.click()).observe(s, {attributeFilter: ['aria-checked']})"
    )
    plant.slaves.set(1, "coil", 0, 1)
    expect(switch).to_be_checked()
    expect(switch).to_be_enabled()
    assert [module["pump"] for body in sent for module in body.values()] == [True, False]


def test_a_write_that_is_held_up_on_its_way_is_not_carried_out_later(make_plant):
    plant = make_plant()
    page = plant.visit()
    held = hold_next_write(page)
    page.evaluate("() => { const now = Date.now; Date.now = () => now() - 7000; }")  # less to wait
    row(page, "control/pump").get_by_role("switch").click()
    route = held()
    expiry = datetime.strptime(route.request.headers["x-m2m-ret"], "%Y%m%dT%H%M%S")
    wait_for(lambda: datetime.now(UTC) > expiry.replace(tzinfo=UTC))
    route.continue_()
    expect(row(page, "control/pump")).to_contain_text("The outcome is unknown")
    assert plant.slaves.writes() == []


def test_a_late_answer_does_not_replace_a_newer_value(make_plant, tabs):
    plant = make_plant()
    page = plant.open(page=page_without_worker(tabs))
    held = []

    def hold_the_answer(route):
        if route.request.method == "GET":
            held.append((route, route.fetch()))
        else:
            route.continue_()

    page.route("**/boiler/control", hold_the_answer)
    page.get_by_role("link", name="Details of boiler").click()
    route, answer = wait_for(lambda: page.title() and held)[0]
    plant.slaves.set_point(1, "control/pressure", 301)
    expect(value(page, "control/pressure")).to_have_text("301")
    with page.expect_request_finished(lambda request: request == route.request):
        route.fulfill(response=answer)
    plant.slaves.set_point(1, "readings/temperature", 3.5)
    expect(value(page, "readings/temperature")).to_have_text("3.5 °C")
    assert value(page, "control/pressure").text_content() == "301"


def test_without_a_heartbeat_values_go_stale_even_if_the_gateways_clock_was_ahead(make_plant):
    plant = make_plant(heartbeat="500ms")
    page = plant.visit()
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
    page = plant.open()
    expect(state(page)).to_have_text("Online")
    wrong = datetime.now(UTC) + timedelta(hours=3, minutes=30)
    labels = ["state:running", "period:3600", "lag:90", f"time:{wrong:%Y%m%dT%H%M%S}"]
    assert plant.cse.admin.write(plant.gateway.path("heartbeat.ipe"), {"lbl": labels}).ok
    expect(card(page, "Needs attention")).to_contain_text(
        "It is 90 s behind in delivering the readings of its 1 device. Its clock is 3 h ahead"
    )
    expect(state(page)).to_have_text("Stale")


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
    timers = [device(f"t{n}", n, "timer", timeout="100ms") for n in range(1, 14)]
    timers[-1]["label"] = "Dach Süd"
    plant.gateway.reload(buses=[*plant.gateway.config["buses"], slaves.bus(*timers, name="tcp")])
    wait_for(lambda: plant.cse.admin.get(plant.gateway.path("t13", "control")).get("dgt"))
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
    card(page, "Points found").get_by_role("link").click()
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


def test_cache_settings_can_be_edited(make_plant):
    plant = make_plant()
    page = plant.visit()
    page.get_by_text("Data cache").click()
    page.get_by_role("checkbox", name="Flow").check()
    page.get_by_label("Refresh every").fill("0.001")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".cache")).to_contain_text("raise refreshRate")

    page.get_by_label("Refresh every").fill("2,5")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".cache summary")).to_contain_text("On · 1 point every 2.5 s")
    stored = plant.cse.admin.get(plant.gateway.path("boiler"))["dataCacheProperties"]
    expected = {"status": "on", "refreshRate": 2.5, "monitoringAttributes": ["readings/flow"]}
    assert json.loads(stored) == expected


def test_the_chart_has_history_several_values_gaps_and_a_csv(make_plant, tmp_path):
    def formula(boiler):
        boiler["modules"][1]["label"] = "=1+1;=2"

    plant = make_plant(boiler_with(tmp_path, formula), history=20)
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
    expect(state(page)).to_have_text("Offline")
    slaves.set_point(1, "readings/temperature", 21.5)
    slaves.clear_faults(1)
    expect(value(page, "readings/temperature")).to_have_text("21.5 °C")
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


def test_a_whole_job_can_be_done_with_the_keyboard(make_plant):
    plant = make_plant()
    page = plant.open()
    expect(page.locator(".heading")).to_contain_text("1 of 1 online")

    def tab_to(target):
        expect(target).to_be_enabled()
        for _ in range(60):
            page.keyboard.press("Tab")
            if target.evaluate("node => node === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {target}")

    tab_to(page.get_by_role("link", name="Details of boiler"))
    page.keyboard.press("Enter")
    edit, dialog = page.get_by_role("button", name="Edit Control"), page.get_by_role("dialog")
    tab_to(edit)
    page.keyboard.press("Enter")
    page.keyboard.press("ArrowDown")  # the pump
    tab_to(dialog.get_by_label("Setpoint"))
    page.keyboard.type("12,5\n")
    tab_to(dialog.get_by_role("button", name="Apply 2 changes"))
    page.keyboard.press("Enter")
    expect(edit).to_be_focused()
    assert [plant.slaves.get_point(1, f"control/{n}") for n in ("pump", "setpoint")] == [True, 12.5]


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
    check()


def test_two_browsers_work_at_once_and_leave_nothing(make_plant, tabs):
    plant = make_plant()
    first = plant.visit()
    wrong_clock = page_without_worker(tabs)
    wrong_clock.add_init_script("const now = Date.now; Date.now = () => now() - 864e5")
    second = plant.visit(page=wrong_clock)
    wait_for(lambda: len(plant.subscriptions()) == 8, "each to follow the device and its modules")
    for pressure in (101, 102, 103):
        plant.slaves.set_point(1, "control/pressure", pressure)
        for page in (first, second):
            expect(value(page, "control/pressure")).to_have_text(str(pressure))
    expect(state(second)).to_have_text("Online")

    # What a browser that crashes would leave behind expires soon, whatever its clock says.
    admin = plant.cse.admin
    names = {admin.get(address)["nu"][0] for address in plant.subscriptions()} - {plant.operator}
    assert len(names) == 2
    for address in [*plant.subscriptions(), *names]:
        expiry = datetime.strptime(admin.get(address)["et"][:15], "%Y%m%dT%H%M%S")
        assert timedelta() < expiry.replace(tzinfo=UTC) - datetime.now(UTC) < timedelta(minutes=4)

    for name in names:
        assert admin.get(f"{name}/channel")["et"] > str(datetime.now(UTC).year + 1)

    first.close(run_before_unload=True)
    wait_for(lambda: len(plant.subscriptions()) == 4, "the closed tab's to go")
    plant.slaves.set_point(1, "control/pressure", 104)
    expect(value(second, "control/pressure")).to_have_text("104")
    second.goto("about:blank")
    wait_for(lambda: not plant.subscriptions() and not any(map(admin.get, names)), "the rest to go")


def test_it_recovers_when_acme_has_miscounted_subscriptions(make_plant, tabs):
    plant = make_plant()
    admin, module = plant.cse.admin, plant.gateway.path("boiler", "control")
    wait_for(lambda: "pressure" in admin.get(module))
    names = [f"lost{n}" for n in range(len(admin.discover(module, "ty=23&lvl=1")) + 1)]

    def subscribe(name, target):
        assert admin.create(module, 23, {"m2m:sub": {"rn": name, "nu": [target]}}).ok

    # ACME forgets to count those that are made while it verifies another.
    slow = plant.cse.ae(f"{plant.guest}-slow")
    assert slow.create(slow.originator, 15, {"m2m:pch": {"rn": "channel"}}).ok
    channel = f"{slow.originator}/channel/pcu"
    with ThreadPoolExecutor() as pool:
        verified = pool.submit(subscribe, "slow", slow.originator)
        request = slow.retrieve(channel).content
        for name in names:
            subscribe(name, admin.originator)
        answer = {"rqi": request["rqi"], "rsc": 2000, "rvi": "4", "to": request["fr"]}
        slow.request("POST", channel, {"m2m:rsp": answer})
        verified.result()
    for name in ["slow", *names]:
        assert admin.delete(f"{module}/{name}").ok

    # The page reads the module once it has subscribed, and only a change after that is missed.
    page = page_without_worker(tabs)
    with page.expect_request_finished(lambda r: r.method == "GET" and r.url.endswith(module)):
        plant.visit(page=page)
    wait_for(lambda: len(plant.subscriptions()) == 4, "the device and its modules to be followed")
    plant.slaves.set_point(1, "control/pressure", 201)
    admin.wait_for_values(module, {"pressure": 201})
    page.evaluate("() => { const now = Date.now; Date.now = () => now() + 31_000; }")
    expect(value(page, "control/pressure")).to_have_text("201")
    wait_for(lambda: sum(a.startswith(module) for a in plant.subscriptions()) == 2, "a spare")
    plant.slaves.set_point(1, "control/pressure", 202)
    expect(value(page, "control/pressure")).to_have_text("202")


def test_it_works_through_an_in_cse_and_outlives_a_restart(make_plant, make_cse):
    above = make_cse(kind="in", settings=CORS)
    below = make_cse(registrar=above, settings=CORS)
    plant = make_plant(on=below, above=above, heartbeat="2s")
    plant.slaves.set(1, "coil", 0, 0)
    near, far = plant.visit(), plant.visit(cse=above.url, mn=below.id)
    row(far, "control/pump").get_by_role("switch").click()
    pump = row(near, "control/pump").get_by_role("switch")
    expect(pump).to_be_checked()
    assert plant.slaves.get(1, "coil", 0) == [1]

    below.kill()
    expect(near.get_by_role("alert")).to_contain_text(f"No connection to the CSE at {below.url}")
    expect(card(near, "Control")).to_contain_text("stale")
    expect(pump).to_be_disabled()
    expect(far.get_by_role("alert")).to_contain_text("The CSE id-mn cannot be followed")

    plant.slaves.set_point(1, "control/pressure", 777)
    below.start()
    for page in (near, far):
        expect(value(page, "control/pressure")).to_have_text("777")
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(state(page)).to_have_text("Online")
    assert len(plant.slaves.writes()) == 1


def test_another_aes_device_neither_hides_ours_nor_reaches_it(make_plant, stranger):
    plant = make_plant()
    ours = plant.cse.admin.retrieve(plant.gateway.path("boiler"))
    description = json.loads(ours.content["deviceDescription"])
    description["modules"][1]["name"] = f"../../{plant.gateway.path('boiler', 'control')}"
    everything = {"acor": [stranger.originator], "acop": 63}
    for name, operations in (("closed", 32), ("sly", 63)):
        rules = {"acr": [everything, {"acor": [plant.operator], "acop": operations}]}
        policy = {"pv": rules, "pvs": {"acr": [everything]}}
        made = stranger.create(stranger.originator, 1, {"m2m:acp": policy})
        fake = {"rn": name, "cnd": ours.content["cnd"], "lbl": ["sdt:device"]}
        fake |= {"acpi": [made.content["ri"]], "deviceDescription": json.dumps(description)}
        assert stranger.create(stranger.originator, 28, {ours.key: fake}).ok

    page = plant.open()
    expect(page.get_by_role("article", name="closed")).to_contain_text("does not let this page")
    expect(page.get_by_role("article", name="boiler")).to_contain_text("Online")
    page.get_by_role("link", name="Details of sly").click()
    expect(card(page, "Readings")).to_be_visible()
    expect(page.locator(".module")).to_have_count(1)


def test_the_connection_form(dashboard_url, tabs, cse):
    page = tabs.new_page()
    page.goto(f"{dashboard_url}?cse=http://localhost:{cse.port}/{cse.base}&originator=Cnobody")
    address = page.get_by_label("CSE address")
    expect(address).to_have_value(re.compile("localhost"))  # another host: it asks first

    address.fill(f"http://{LOOPBACK}:{cse.port}")
    address.press("Enter")
    expect(page.get_by_text("Give a URL that ends in the CSE's name")).to_be_visible()
    address.fill(cse.url)
    address.press("Enter")
    expect(page.get_by_text("No devices yet")).to_be_visible()
    page.goto(dashboard_url)
    expect(page.get_by_text(f"Cnobody on {cse.base}")).to_be_visible()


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
