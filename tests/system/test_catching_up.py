"""A backlog: what passes it, what outlasts it, and that nothing arrives twice."""

import contextlib
import json
import re
import shutil
import socket
import sqlite3

import pytest

from harness import ROOT, device, wait_for

pytest_plugins = ["chaos.fixtures"]

# Release 0.1.0 wrote it in an outage, over two runs, of which the second ended with kill -9.
RELEASED_STATE = ROOT / "tests/system/stored/0.1.0"
NOW = 10**6  # the slave's ticks start here, above those of any backlog


def restore_released_state(gateway):
    shutil.rmtree(gateway.folder / "state", ignore_errors=True)
    return shutil.copytree(RELEASED_STATE, gateway.folder / "state") / "outbox.db"


def leave_backlog(gateway, readings):
    """Gives a gateway that is not running these pairs of a target and its values, oldest first."""
    with contextlib.closing(sqlite3.connect(restore_released_state(gateway))) as outbox, outbox:
        outbox.execute("DELETE FROM Reading")
        for number, (target, values) in enumerate(readings):
            text = json.dumps({**values, "dgt": f"20260101T000000,{number:06}"})
            outbox.execute("INSERT INTO Reading VALUES (NULL, ?, ?)", (target, text))


def site_with_backlog(make_site, cse_proxy, length, **changes):
    """Each module has so many old readings, whose ticks count from 1. The gateway is stopped."""
    site = make_site(start=False, **changes)
    site.gateway.start().stop()
    site.slaves.set_point(1, "meter/ticks", NOW)
    modules = {"counter/meter": {}, "counter/control": {"narrow": 0, "wide": 0}}
    leave_backlog(
        site.gateway,
        [(name, {"ticks": n + 1, **modules[name]}) for n in range(length) for name in modules],
    )
    site.subscriber.subscribe(site.meter)
    cse_proxy.delay = 0.03
    return site


def ticks_heard(site):
    return [update["ticks"] for update in site.heard()]


def test_an_outbox_of_the_first_release_drains_whole_and_in_order(make_site, cse):
    site = make_site(start=False, history=1000)
    restore_released_state(site.gateway)
    site.slaves.set_point(1, "meter/ticks", NOW)
    site.slaves.set_point(1, "control/ticks", NOW)
    site.gateway.start()

    for module, count in ((site.meter, 21), (site.control, 20)):
        wait_for(lambda module=module: cse.admin.get(module).get("ticks", 0) >= NOW, "the present")
        found = cse.admin.retrieve(f"{module}?rcn=4&ty=58").content
        lists = [member for member in found.values() if isinstance(member, list)]
        kept = [each for members in lists for each in members if isinstance(each, dict)]
        old = [each for each in kept if each.get("ticks", NOW) < NOW]
        old.sort(key=lambda each: each["ct"])
        assert [each["ticks"] for each in old] == list(range(1, count + 1))
        assert old[0]["dgt"].startswith("20261224T200026,09")
    assert sum(site.status()["outbox"]["dropped"].values()) == 0


def test_a_read_and_a_half_failed_write_do_not_wait_for_a_backlog(make_site, cse_proxy, writer):
    site = site_with_backlog(make_site, cse_proxy, 1500)
    site.gateway.start()

    site.slaves.fault(1, "exception", on="write", skip=1)
    assert writer.write(site.control, {"narrow": 7, "wide": 8}).status == 5000
    assert writer.write(f"{site.meter}/read", {}).ok
    held = {point: site.slaves.get_point(1, f"control/{point}") for point in ("narrow", "wide")}
    assert held in ({"narrow": 7, "wide": 0}, {"narrow": 0, "wide": 8})
    writer.wait_for_values(site.control, held)
    wait_for(lambda: max(ticks_heard(site), default=0) > NOW, "the result of the read")
    writer.wait_for_values(site.gateway.path("counter", "faultDetection"), {"code": 4})
    assert site.status()["outbox"]["depth"] > 1500

    passed = len(site.heard())
    wait_for(lambda: len(site.heard()) > passed + 20, "the backlog to go on")
    old = [ticks for ticks in ticks_heard(site) if ticks < NOW]
    assert old[:20] == list(range(1, 21))
    assert held.items() <= writer.get(site.control).items()


@pytest.mark.parametrize("order", ["inOrder", "latestFirst"])
def test_the_present_value_comes_first_or_last_and_the_backlog_in_order(
    make_site, cse_proxy, viewer, order
):
    """The value never changes, so no new reading would put an old one right."""
    changes = {"outbox": {"catchUp": order}, "ticks": {"deadband": 10**5}}
    site = site_with_backlog(make_site, cse_proxy, 50, **changes)
    site.gateway.start()
    wait_for(lambda: site.status()["outbox"]["depth"] == 0, "the outbox to drain")
    shown = viewer.get(site.meter)

    def has_heard_all():
        tags = [update["st"] for update in site.heard()]
        return tags and tags == list(range(tags[0], shown["st"] + 1))

    wait_for(has_heard_all, "every notification")

    heard = ticks_heard(site)
    assert [ticks for ticks in heard if ticks < NOW] == list(range(1, 51))
    assert shown["ticks"] > NOW
    present = [place for place, ticks in enumerate(heard) if ticks > NOW]
    if order == "inOrder":
        assert present == [50]
    else:
        assert present[0] == 0
        assert len(present) >= 3  # it comes back in between, too


@pytest.mark.parametrize("failing", [b"/counter/meter", b'{"ticks":'], ids=["all", "updates"])
def test_a_cse_that_fails_on_a_module_for_a_while_costs_little_of_its_backlog(
    make_site, cse_proxy, failing
):
    site = make_site(start=False)
    site.gateway.start().stop()
    leave_backlog(site.gateway, [("counter/meter", {"ticks": n}) for n in range(60)])
    cse_proxy.failing = failing
    site.gateway.start(wait=False)
    site.gateway.wait_for_log("(error|dropped): .*5000")
    site.await_reads(6)
    cse_proxy.failing = b""
    wait_for(lambda: site.status()["healthy"] and not site.status()["outbox"]["depth"], "the end")
    assert site.status()["outbox"]["dropped"]["rejected"] <= 4


def test_an_alarm_and_a_lost_slave_outlast_a_full_outbox(
    make_simulator, make_site, cse_proxy, viewer
):
    site = make_site(outbox={"maxReadings": 5}, start=False)
    lamp = make_simulator({1: "dimmer"})
    bus = lamp.bus(device("lamp", 1, "dimmer", timeout="300ms"), name="other")
    site.gateway.configure(buses=[*site.gateway.config["buses"], bus])
    site.gateway.start()
    dimming, fault = (site.gateway.path("lamp", name) for name in ("dimming", "faultDetection"))
    viewer.wait_for_values(fault, {"sus": False})
    viewer.wait_for_values(dimming, {"brightness": 0})

    with cse_proxy.being("cut"):
        lamp.set(1, "holdingRegister", 0, 99)
        wait_for(lambda: any(frame.values == [99] for frame in lamp.frames()), "the alarm")
        lamp.wait_for_frames(1)
        lamp.fault(1, "silent")
        site.gateway.wait_for_log("lamp: offline")
        site.await_reads(8)
    viewer.wait_for_values(dimming, {"brightness": 99})
    viewer.wait_for_values(fault, {"sus": True, "code": 1})
    assert site.status()["outbox"]["dropped"]["overflowed"] >= 5


def test_readings_survive_the_deletion_of_the_outboxs_file(make_site, cse_proxy):
    site = make_site()
    first = site.catch_up()
    state = site.gateway.folder / "state"
    with cse_proxy.being("cut"):
        site.await_reads(8)
        wait_for((state / "outbox.db-wal").exists, "the file")
        (state / "outbox.db").unlink()
        site.await_reads(8)
        assert site.gateway.stop() == 0
        under_way = max(site.reads())
        log = site.gateway.log
    site.gateway.start()
    assert site.missing_since(first) in ([], [under_way])
    assert "the outbox's file was deleted" in log


def test_a_first_reading_without_a_mandatory_point_is_not_dropped(
    make_simulator, make_gateway, viewer
):
    """A battery cannot be created without its level, which may come in a reading of its own."""
    slave = make_simulator({1: "epever-b"})
    slave.fault(1, "silent")
    gateway = make_gateway([slave.bus(device("solar", 1, "epever-b", timeout="50ms"))], start=False)
    leave_backlog(gateway, [("solar/battery", {"chaVe": 12.5}), ("solar/battery", {"lvl": 87})])
    gateway.start(wait=False)

    viewer.wait_for_values(gateway.path("solar", "battery"), {"lvl": 87, "chaVe": 12.5})
    outbox = gateway.status()["outbox"]
    assert sum(outbox["dropped"].values()) == 0


def send_unheard(cse, request):
    with socket.create_connection(("127.0.0.1", cse.port), 30) as connection:
        connection.sendall(request)
        connection.recv(1)


def instances(cse, container):
    found = cse.admin.retrieve(f"{container}?rcn=4").content.get("m2m:cin", [])
    return [json.loads(each["con"])["ticks"] for each in sorted(found, key=lambda each: each["ct"])]


def test_an_old_instance_gets_no_value_from_the_present_that_passed_it(make_site, cse, cse_proxy):
    changes = {"cse": {"dialect": "containers"}, "outbox": {"catchUp": "latestFirst"}}
    site = make_site(start=False, history=500, ticks={"deadband": 10**5}, **changes)
    site.gateway.start().stop()
    site.slaves.set_point(1, "control/ticks", NOW)
    site.slaves.set_point(1, "control/narrow", 7)
    backlog = [{"ticks": 1, "narrow": 1}, *({"ticks": n} for n in range(2, 41))]
    leave_backlog(site.gateway, [("counter/control", values) for values in backlog])
    cse_proxy.delay = 0.03
    site.gateway.start()

    wait_for(lambda: site.status()["outbox"]["delivered"] > 40, "the backlog")
    wait_for(lambda: site.status()["outbox"]["depth"] == 0, "the outbox to drain")
    site.gateway.stop()

    found = cse.admin.retrieve(f"{site.control}?rcn=4").content["m2m:cin"]
    published = [json.loads(each["con"]) for each in sorted(found, key=lambda each: each["ct"])]
    ticks = [each["ticks"] for each in published]
    assert ticks.index(NOW) < ticks.index(40)
    assert {each["narrow"] for each in published if 1 <= each["ticks"] <= 40} == {1}
    assert {each["narrow"] for each in published if each["ticks"] == NOW} == {7}
    assert ticks[-1] == NOW


def test_an_instance_that_passes_the_backlog_gets_no_value_from_it(make_site, cse, cse_proxy):
    changes = {"cse": {"dialect": "containers"}, "outbox": {"catchUp": "latestFirst"}}
    site = make_site(start=False, history=500, **changes)
    site.gateway.start().stop()
    site.slaves.fault(1, "silent")
    backlog = [*({"ticks": n} for n in range(1, 61)), {"narrow": 5}, {"ticks": 61}]
    leave_backlog(site.gateway, [("counter/control", values) for values in backlog])
    cse_proxy.delay = 0.03
    site.gateway.start()

    wait_for(lambda: site.status()["outbox"]["delivered"] >= len(backlog), "the backlog", 90)
    site.gateway.stop()  # ACME can fail to list instances while one is being made

    found = cse.admin.retrieve(f"{site.control}?rcn=4").content["m2m:cin"]
    published = [json.loads(each["con"]) for each in sorted(found, key=lambda each: each["ct"])]
    ticks = [each.get("ticks") for each in published if each.get("narrow") == 5]
    assert ticks[0] is None
    assert set(ticks) <= {None, 60, 61}


def test_an_instance_that_arrives_twice_is_made_once(make_site, cse, cse_proxy):
    """As when libcurl or a proxy repeats a request whose answer was lost."""
    site = make_site(start=False, cse={"dialect": "containers"}, history=500)
    site.gateway.start()
    repeated = []

    def send_ahead(request):
        if b"/counter/meter" in request and b"m2m:cin" in request and len(repeated) < 3:
            repeated.append(request)
            send_unheard(cse, request)

    cse_proxy.on_request = send_ahead
    wait_for(lambda: len(repeated) == 3, "three repeats")
    cse_proxy.unanswered = b"m2m:cin"
    site.await_reads(3)
    cse_proxy.unanswered = b""
    last = site.await_reads()
    wait_for(lambda: last in instances(cse, site.meter), "the last reading")
    assert instances(cse, site.meter)[:last] == list(range(1, last + 1))


def test_setting_up_gets_through_when_the_answer_to_each_create_is_lost(
    make_site, cse, cse_proxy, writer
):
    site = make_site(start=False)
    seen = set()

    def lose_first_answer(request):
        target = request.split(b" ", 2)[1], *re.findall(rb'"rn":"([^"]*)"', request)
        if len(target) > 1 and target not in seen:
            seen.add(target)
            send_unheard(cse, request)
            raise ConnectionResetError

    cse_proxy.on_request = lose_first_answer
    site.gateway.start()
    assert len(seen) > 20
    assert writer.write(site.control, {"narrow": 7}).status == 2004
    assert [frame.values for frame in site.slaves.writes()] == [[7]]
    assert len(cse.admin.discover(site.gateway.path(), "ty=28")) == 6
    assert sum(site.status()["outbox"]["dropped"].values()) == 0
