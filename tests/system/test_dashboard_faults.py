"""What the dashboard says and does when things go wrong or get hard, in Chromium and Firefox."""

import re
import signal
from datetime import datetime

import pytest
from playwright.sync_api import expect

from harness import Relay, wait_for
from harness.dashboard import boiler_with, card, enter, row, state, url_through, value

pytest_plugins = ["harness.dashboard_fixtures"]

TIME = r"\d\d:\d\d:\d\d"


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser_name(request):
    return request.param


def on_demand(boiler):
    for module in boiler["modules"]:
        module["publish"] = "onRead"


def test_slave_gateway_and_cse_trouble_are_told_apart(make_plant, own, tmp_path):
    """Values that are read on demand never become overdue: only the heartbeat gives them away."""
    plant = make_plant(boiler_with(tmp_path, on_demand), ae={"heartbeat": "1s"})
    relay = own(Relay(plant.cse.port))
    page = plant.visit(cse=url_through(relay, plant.cse))
    alert, readings = page.get_by_role("alert"), card(page, "Readings")
    page.get_by_role("button", name="Read now: Readings").click()
    expect(readings.locator("header")).to_contain_text("on request")

    def expect_trouble(badge, words):
        expect(state(page)).to_have_text(badge)
        expect(alert).to_contain_text(re.compile(words))
        expect(readings.locator("header")).to_contain_text("stale")
        number = value(page, "readings/temperature").locator(".number")
        expect(number).to_have_css("text-decoration-line", "line-through")

    def expect_health():
        expect(state(page)).to_have_text("Online")
        expect(alert).to_be_hidden()
        expect(readings.locator("header")).not_to_contain_text("stale")

    plant.slaves.fault(1, "silent")
    expect_trouble("Offline", "The slave (has not answered|does not answer) the gateway")
    plant.slaves.clear_faults(1)
    expect_health()

    plant.gateway.send_signal(signal.SIGSTOP)
    try:
        expect_trouble("Gateway down", rf"The gateway \w+ has been silent since {TIME}")
        expect(enter(page, "control/setpoint", "5")).to_contain_text(
            "The gateway is down. Nothing was written."
        )
    finally:
        plant.gateway.send_signal(signal.SIGCONT)
    expect_health()

    plant.gateway.stop()
    expect_trouble("Gateway down", f"was stopped at {TIME}")
    relay.lose = b"HTTP/1"
    expect_trouble("Unknown", "The CSE .* does not answer|No connection to the CSE")
    expect(enter(page, "control/setpoint", "5")).to_contain_text(
        "The CSE is unreachable. Nothing was written."
    )
    assert plant.slaves.writes() == []


def test_values_that_go_together_are_reviewed_and_written_at_once(make_plant):
    plant = make_plant("epever-b")
    slaves, page = plant.slaves, plant.visit()
    expect(value(page, "voltageSettings/boost")).to_have_text("14.4 V")
    expect(card(page, "Voltage settings").locator("input")).to_have_count(0)

    page.get_by_role("button", name="Edit Voltage settings").click()
    dialog = page.get_by_role("dialog")
    together = dialog.get_by_role("group", name="The slave takes these together")
    expect(together.locator("input")).to_have_count(12)
    together.get_by_label("Boost", exact=True).fill("13,7")
    together.get_by_label("Float").fill("13.555")
    page.keyboard.press("Enter")
    expect(dialog).to_contain_text("such as 13.55 or 13.56")
    together.get_by_label("Float").fill("13.55")
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")  # one too many must not apply them
    changed = dialog.locator("tr[data-changed] > *")
    expect(changed).to_have_text(["Boost", "14.4 V", "13.7 V", "Float", "13.8 V", "13.55 V"])
    assert slaves.writes() == []

    slaves.fault(1, "exception", code=3, on="write", times=1)
    dialog.get_by_role("button", name="Apply 2 changes").click()
    expect(dialog).to_contain_text("The slave refused the value. Nothing was written.")
    expect(dialog).to_contain_text("The slave holds Boost 14.4 V, Float 13.8 V")
    dialog.get_by_role("button", name="Apply 2 changes").click()
    expect(dialog).to_have_count(0)
    expect(value(page, "voltageSettings/float")).to_have_text("13.55 V")
    [written] = [frame for frame in slaves.writes() if frame.applied]
    assert (written.address, written.values[3:6]) == (0x9003, [1460, 1370, 1355])

    def set_clock():
        clock.get_by_role("button", name="Set Clock").click()
        expect(clock).to_contain_text("Confirmed")
        parts = ("year", "month", "day", "hour", "minute", "second")
        return datetime(*(slaves.get_point(1, f"clock/{part}") for part in parts))

    clock = row(page, "clock/dateTime")
    clock.locator("input").fill("2031-02-28T23:59")
    assert set_clock() == datetime(2031, 2, 28, 23, 59)
    clock.get_by_role("button", name="Set to now").click()
    expect(clock.locator(".outcome")).to_be_hidden()
    assert datetime.now().replace(microsecond=0) <= set_clock() <= datetime.now()
    assert [frame.count for frame in slaves.writes()[2:]] == [3, 3]


def test_each_failed_write_has_its_cause_and_the_slaves_value(make_plant, own):
    plant = make_plant()
    slaves, relay = plant.slaves, own(Relay(plant.cse.port))
    slaves.set_point(1, "control/setpoint", 20)
    page = plant.visit(cse=url_through(relay, plant.cse))
    nothing, unknown = "Nothing was written.", "The outcome is unknown"
    expect(enter(page, "control/setpoint", "80.1")).to_have_text(
        re.compile(r"^Out of range\. Give a number from -10 to 80\.")
    )

    for number, (kind, code, cause, held) in enumerate(
        (
            ("exception", 3, f"The slave refused the value. {nothing}", 20),
            ("exception", 2, f"The slave does not allow this request. {nothing}", 20),
            ("exception", 6, f"The slave is busy. {nothing}", 20),
            ("silent", 0, f"The slave did not answer. {unknown}", 20),
            ("unanswered", 0, f"The slave did not answer. {unknown}", 34),
            ("wrong-echo", 0, f"The slave's answer was not valid. {unknown}", 35),
            ("exception", 4, f"The slave reported a failure. {unknown}", 35),
        ),
        start=30,
    ):
        slaves.fault(1, kind, on="write", times=1, **({"code": code} if code else {}))
        outcome = enter(page, "control/setpoint", str(number))
        expect(outcome).to_contain_text(cause)
        if unknown in cause:
            # A busy gateway can date the failure well after the read-back, which then proves
            # nothing to the page. This makes for a later reading.
            slaves.set_point(1, "control/pressure", number)
            expect(value(page, "control/pressure")).to_have_text(str(number))
        expect(outcome).to_contain_text(re.compile(f"The slave holds {held}, read at {TIME}"))
        expect(row(page, "control/setpoint").locator("input")).to_have_value(str(number))
        assert slaves.get_point(1, "control/setpoint") == held

    slaves.fault(1, "clamp", max=500, on="write", times=1)
    expect(enter(page, "control/setpoint", "70")).to_contain_text(
        "The slave acknowledged 70, but then reported 50."
    )

    relay.lose = b'"setpoint"'
    outcome = enter(page, "control/setpoint", "41")
    expect(outcome).to_contain_text(f"The CSE is unreachable, or did not answer. {unknown}")
    expect(outcome).to_contain_text("What the slave holds now is not known")
    relay.lose = b""

    plant.gateway.reload(access={"read": [plant.operator], "write": []})
    writer, address = plant.cse.ae(plant.operator), plant.gateway.path("boiler")
    wait_for(lambda: writer.write(address, {}).status == 4103)
    enter(page, "control/setpoint", "42")
    expect(page.get_by_text("Read-only")).to_be_visible()
    expect(page.locator(".tray")).to_contain_text(f"not allowed to write to this device. {nothing}")
    assert slaves.get_point(1, "control/setpoint") == 50


def test_read_now_with_a_live_a_slow_and_a_dead_slave(make_plant, tmp_path):
    profile = boiler_with(tmp_path, lambda boiler: boiler["modules"][0].update(publish="onRead"))
    plant = make_plant(profile, keys={"timeout": "2s"}, cache=False)
    slaves, page = plant.slaves, plant.visit(plant.guest)
    expect(page.get_by_text("Read-only")).to_be_visible()
    expect(page.locator(".module, .tiles").locator("input, select, [role=switch]")).to_have_count(0)
    expect(page.get_by_role("button", name="Edit")).to_have_count(0)
    readings = card(page, "Readings")
    read, outcome = readings.get_by_role("button", name="Read now"), readings.locator(".outcome")
    expect(readings.locator("header")).to_contain_text("not read yet")

    for degrees, delay in ((41.5, "1ms"), (42.5, "500ms")):
        slaves.set_point(1, "readings/temperature", degrees)
        slaves.fault(1, "late", delay=delay, address=9, times=1)
        at_once = "(read, outcome) => (read.click(), outcome.textContent)"
        assert read.evaluate(at_once, outcome.element_handle()).startswith("Reading…")
        expect(outcome).to_contain_text(re.compile(f"Read at {TIME}"))
        assert value(page, "readings/temperature").text_content() == f"{degrees} °C"

    slaves.set(1, "inputRegister", 0, 0x8000)
    read.click()
    expect(outcome).to_contain_text("the slave gave no value for: Temperature.")

    slaves.fault(1, "silent")
    read.click()
    expect(outcome).to_contain_text("The slave did not answer.")
    expect(outcome).to_contain_text(re.compile(f"The values below were read at {TIME}"))


def test_any_number_of_tabs_share_one_poll(make_plant, own):
    plant = make_plant()
    relay = own(Relay(plant.cse.port))
    url = url_through(relay, plant.cse)
    plant.slaves.set(1, "coil", 0, 0)
    pages = [plant.visit(cse=url)]
    for _ in range(7):
        pages.append(plant.tabs.new_page())
        pages[-1].goto(pages[0].url, timeout=120_000)  # the open tabs slow a busy machine down
    row(pages[-1], "control/pump").get_by_role("switch").click()
    for page in pages:
        expect(row(page, "control/pump").get_by_role("switch")).to_be_checked()
    assert len(set(re.findall(rb"([\w-]+)/channel/pcu", relay.sent))) == 1

    for page in pages[:-1]:
        page.close()
    plant.slaves.set_point(1, "control/pressure", 104)
    expect(value(pages[-1], "control/pressure")).to_have_text("104")


def test_states_and_faults_are_in_words_and_come_first(make_plant, tmp_path):
    def label(boiler):
        _, _, pulses, _, _, burning = boiler["modules"][0]["dataPoints"]
        pulses |= {"label": "Events", "alarm": True, "flags": {"0": "no flame", "63": "leak"}}
        burning |= {"enum": {"0": "idle", "1": "firing"}}
        states = {"0": "normal", "2": "too low"}
        boiler["modules"][1]["dataPoints"][4] |= {"enum": states, "alarm": True}

    plant = make_plant(boiler_with(tmp_path, label), keys={"label": "Kessel Süd"})
    slaves, page = plant.slaves, plant.visit()
    expect(page.get_by_role("heading", level=1)).to_have_text("Kessel Süd")
    expect(value(page, "readings/burning")).to_have_text("idle")
    expect(value(page, "readings/pulses")).to_have_text("None")
    expect(value(page, "control/pressure")).to_have_text("normal")
    slaves.set(1, "inputRegister", 11, 7)
    expect(value(page, "control/pressure")).to_have_text("Unknown code 7")

    page.get_by_role("link", name="All devices").click()
    slaves.set(1, "inputRegister", 11, 2)
    slaves.set_point(1, "readings/pulses", 2**63 + 2**4 + 1)
    expect(card(page, "Needs attention")).to_contain_text(
        "Kessel Süd It reports: Readings · Events: no flame, bit 4, leak; "
        "Control · Pressure: too low"
    )
    expect(page).to_have_title(re.compile("1 problem"))

    slaves.fault(1, "exception", code=4)
    expect(state(page)).to_have_text("Refusing")
    expect(card(page, "Needs attention")).to_contain_text("refuses every request")
    expect(page.locator(".tile").first).to_contain_text("stale")
    slaves.clear_faults(1)
    slaves.set(1, "inputRegister", 11, 0)
    slaves.set_point(1, "readings/pulses", 0)
    expect(card(page, "Needs attention")).to_be_hidden()
    expect(state(page)).to_have_text("Online")
