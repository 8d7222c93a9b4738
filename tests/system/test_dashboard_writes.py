"""Writing to slaves and to the cache settings from the dashboard, in Chromium."""

import functools
import json
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from harness import device, wait_for
from harness.dashboard import card, enter, hold_reports, open_device, row

pytest_plugins = ["harness.dashboard_fixtures"]


def hold_next_write(page):
    """Returns a function that waits for it, and gives its route."""
    held = []

    def hold(route):
        held.append(route)

    page.route("**/boiler/control", hold, times=1)
    # Playwright runs `hold` only during a call of ours.
    return lambda: wait_for(lambda: page.title() and held)[0]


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
    open_device(page)
    expect(setpoint.locator("input")).to_have_value("80")
    assert plant.slaves.writes() == []


def test_clocks_texts_and_floats_are_written_as_meant(make_plant, browser):
    plant = make_plant("timer")
    zone = "Asia/Kathmandu"
    with browser.new_context(timezone_id=zone) as abroad:
        page = plant.visit(page=abroad.new_page())
        started = datetime.now(UTC).replace(microsecond=0)
        page.get_by_role("button", name="Edit Control").click()
        for now in page.get_by_role("dialog").get_by_role("button", name="Set to now").all():
            now.click()
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Apply 2 changes").click()
        expect(card(page, "Control")).to_contain_text("Confirmed: 2 values")
        wall, utc = (plant.slaves.get_point(1, f"control/{n}Clock") for n in ("wall", "utc"))
        local = datetime.fromisoformat(wall).replace(tzinfo=ZoneInfo(zone))
        for time in (local, datetime.fromisoformat(utc)):
            assert started <= time <= datetime.now(UTC)

        # The field keeps the focus after a write, and must go on showing the slave's clock.
        expect(enter(page, "control/wallClock", "2031-02-28T23:59")).to_contain_text("Confirmed")
        plant.slaves.set_point(1, "control/wallClock", "2031-02-28T23:59:05")
        clock = row(page, "control/wallClock").locator("input")
        expect(clock).to_have_value("2031-02-28T23:59:05")
        expect(clock).to_be_focused()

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


def test_a_write_to_one_device_leaves_the_failure_of_another_with_the_same_title(
    make_plant, make_simulator
):
    plant = make_plant()
    other = make_simulator({1: "boiler"}, transport="tcp")
    bus = other.bus(device("spare", 1, "boiler", label="boiler", timeout="1s"), name="tcp")
    plant.gateway.reload(buses=[*plant.gateway.config["buses"], bus])
    plant.wait_for_readings("spare")
    plant.slaves.fault(1, "exception", code=3, on="write")
    page = plant.open()
    links = page.get_by_role("link", name="Details of boiler")
    expect(links).to_have_count(2)

    links.first.dispatch_event("click")
    expect(enter(page, "control/setpoint", "5")).to_contain_text("refused")
    page.get_by_role("link", name="All devices").click()
    links.last.dispatch_event("click")
    expect(enter(page, "control/setpoint", "5")).to_contain_text("Confirmed: 5")
    expect(page.locator(".tray")).to_contain_text("The slave refused the value.")


def test_a_value_that_the_slave_did_not_keep_is_told_even_if_the_read_back_is_slow(make_plant):
    plant = make_plant()
    page = plant.visit()
    plant.slaves.set_point(1, "control/setpoint", 20)
    expect(row(page, "control/setpoint").locator("input")).to_have_value("20")
    page.evaluate("() => { window.time = performance.now(); performance.now = () => time; }")
    release = hold_reports(page, "control")
    plant.slaves.fault(1, "clamp", max=500, on="write", times=1)
    outcome = enter(page, "control/setpoint", "70")
    expect(outcome).to_contain_text("Confirmed: 70")
    # Eight seconds pass, and the page's timers get a turn to notice.
    page.evaluate("() => { time += 8000; return new Promise((done) => setTimeout(done, 100)); }")
    release()
    expect(outcome).to_contain_text("The slave acknowledged 70, but then reported 50.")

    plant.slaves.set_point(1, "control/setpoint", 70)  # as one that is slow to apply a value
    expect(outcome).to_contain_text("The slave holds 70")


def test_a_cse_that_does_not_wait_for_the_slave_gives_no_false_confirmation(make_plant):
    plant = make_plant(cse={"writes": "notified"})
    page = plant.visit()
    plant.slaves.fault(1, "exception", code=3, on="write", times=1)
    # The gateway's report comes well after the read-back, and only when it is asked for again.
    release = hold_reports(page, "faultDetection")
    page.route("**/faultDetection", lambda route: route.abort(), times=1)
    outcome = enter(page, "control/setpoint", "5")
    expect(outcome).to_contain_text(re.compile("refused|Confirmed|acknowledged"))
    assert outcome.text_content().startswith("The slave refused the value.")
    release()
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


def test_a_whole_job_can_be_done_with_the_keyboard(make_plant):
    plant = make_plant()
    page = plant.visit()  # a card is rebuilt, and loses the focus, when its controls are allowed
    page.get_by_role("link", name="All devices").click()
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
