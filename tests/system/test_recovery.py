"""The gateway starts in any order, and puts back whatever the CSE loses."""

import os
import subprocess
import time

import pytest
from chaos.plant import start_amid_clients

from harness import ROOT, Ae, acme_declarations, wait_for
from harness.ae import taken_at

pytest_plugins = ["chaos.fixtures"]

NO_DROPS = {"overflowed": 0, "rejected": 0, "lost": 0}
YEAR = 365 * 86400
DELETABLE = {
    "AE": (),
    "read-policy": ("read.ipe",),
    "write-policy": ("counter.write.ipe",),
    "owner-policy": ("owner.ipe",),
    "notify-policy": ("notify.ipe",),
    "device": ("counter",),
    "read-only-module": ("counter", "meter"),
    "writable-module": ("counter", "control"),
    "action": ("counter", "control", "read"),
    "blocking-subscription": ("counter", "control", "guard.ipe"),
}


def tree(cse, site):
    """The gateway's resources, without the test's own subscriptions."""
    response = cse.admin.retrieve(f"{site.gateway.path()}?fu=1")
    return {path for path in response.content if "/sub-" not in path} if response.ok else set()


def assert_in_service(cse, site, value):
    """New readings reach a reader, a writer's value reaches the slave, and no other's does."""
    viewer, writer = cse.ae("Cviewer"), cse.ae("Cdashboard")
    ticks = max(site.reads())
    wait_for(lambda: viewer.get(site.meter).get("ticks", 0) >= ticks, "a reading", timeout=60)
    wait_for(lambda: writer.write(site.control, {"narrow": value}).ok, "a write to succeed")
    assert site.slaves.get(1, "holdingRegister", 20) == [value]
    assert not viewer.write(site.control, {"narrow": value + 1}).ok
    assert not cse.ae("Cstranger").retrieve(site.control).ok
    viewer.wait_for_values(site.control, {"narrow": value, "wide": 0})
    wait_for(lambda: viewer.write(f"{site.control}/read", {"dataPoints": ["wide"]}).ok, "a read")
    assert site.slaves.writes()[-1].values == [value]


def history(cse, site):
    found = cse.admin.retrieve(f"{site.meter}?rcn=4&ty=58")
    lists = [member for member in found.content.values() if isinstance(member, list)]
    instances = [entry for members in lists for entry in members if isinstance(entry, dict)]
    return [entry for entry in sorted(instances, key=lambda entry: entry["ct"]) if "ticks" in entry]


def test_it_starts_before_the_cse_and_the_port_and_outlives_the_cses_database(make_cse, make_site):
    cse = make_cse(start=False)
    site = make_site(on=cse, start=False, history=500)
    site.slaves.send("unplug")
    site.gateway.start(wait=False).wait_for_log("readings are kept in the outbox")
    wait_for(lambda: any("bus rs485" in problem for problem in site.status()["problems"]))
    site.slaves.send("replug")

    first = 1
    for value in (10, 20):
        last = site.await_reads(5)
        start_amid_clients(cse)
        assert_in_service(cse, site, value)
        kept = {entry["ticks"]: taken_at(entry) for entry in history(cse, site)}
        assert list(kept) == sorted(kept)
        reads = site.reads()
        for ticks in range(first, last):
            assert reads[ticks].wall_start - 0.01 < kept[ticks] < reads[ticks + 1].wall_start + 0.01
        cse.kill()
        first = site.await_reads()
    assert [frame.values for frame in site.slaves.writes()] == [[10], [20]]
    assert site.status()["outbox"]["dropped"] == NO_DROPS


def test_missing_specializations_are_named_and_nothing_is_lost_meanwhile(make_cse, make_site):
    cse = make_cse(acme_declarations(["dimmer"]))
    site = make_site(on=cse, start=False, history=500)
    site.gateway.start(wait=False).wait_for_log("modbus-ipe export acme -c FILE")
    assert any("export acme" in problem for problem in site.status()["problems"])
    last = site.await_reads(3)

    cse.kill()
    cse.declare(site.gateway.run("export acme").stdout)
    start_amid_clients(cse)
    assert_in_service(cse, site, 10)
    assert set(range(1, last + 1)) <= {entry["ticks"] for entry in history(cse, site)}
    wait_for(lambda: site.status()["healthy"], "a clean bill of health")


def delete_and_await_return(cse, site, whole, names):
    path = site.gateway.path(*names)
    old = cse.admin.get(path)["ct"]
    assert cse.admin.delete(path).ok
    wait_for(lambda: cse.admin.get(path).get("ct", old) != old, f"{path} to return")
    wait_for(lambda: tree(cse, site) == whole, f"all that went with {path} to return")


@pytest.mark.parametrize("kind", DELETABLE)
def test_what_is_deleted_while_readings_flow_is_made_again(make_site, cse, kind):
    site = make_site()
    delete_and_await_return(cse, site, tree(cse, site), DELETABLE[kind])
    assert_in_service(cse, site, 10)
    assert len(site.slaves.writes()) == 1
    assert site.status()["outbox"]["dropped"] == NO_DROPS


def test_what_is_deleted_while_nothing_changes_is_made_again_with_its_values(make_site, cse):
    site = make_site(ticks={"deadband": 10**6}, start=False)
    site.gateway.start()
    viewer = cse.ae("Cviewer")
    whole = tree(cse, site)
    for kind in ("blocking-subscription", "read-only-module", "writable-module", "device", "AE"):
        delete_and_await_return(cse, site, whole, DELETABLE[kind])
        wait_for(lambda: "ticks" in viewer.get(site.meter), f"the values after the {kind}'s loss")
        viewer.wait_for_values(site.control, {"narrow": 0})
    assert site.slaves.writes() == []


def test_a_write_that_slips_through_without_the_blocking_subscription_is_undone(
    make_site, cse, cse_proxy, writer
):
    site = make_site()
    writer.wait_for_values(site.control, {"narrow": 0})
    with cse_proxy.being("cut"):
        assert cse.admin.delete(f"{site.control}/guard.ipe").ok
        assert writer.write(site.control, {"narrow": 7}).ok
    writer.wait_for_values(site.control, {"narrow": 0})
    assert site.slaves.writes() == []
    assert_in_service(cse, site, 10)


def test_resources_are_renewed_before_they_expire(make_cse, make_site):
    lifetime = 15
    # With so short a life ACME would delete its own policies too, so the test looks at the dates.
    expiry = {"maxExpirationDelta": lifetime, "enableResourceExpiration": "false"}
    cse = make_cse(settings={"cse": expiry})
    # ACME limits only an expiry that is asked for, as the gateway does for an AE that exists.
    ae = {"rn": "ipe", "api": "Nmodbus-ipe", "rr": True, "srv": ["4"]}
    assert Ae(cse.url, "Cipe").create("", 2, {"m2m:ae": ae}).ok
    site = make_site(on=cse, ticks={"deadband": 10**6}, start=False, ae={"name": "ipe"})
    site.gateway.start()

    def expiring_within(seconds):
        moment = time.strftime("%Y%m%dT%H%M%S", time.gmtime(time.time() + seconds))
        return {path for path in cse.admin.discover("", f"exb={moment}") if "/ipe" in path}

    assert expiring_within(lifetime + 5) >= {
        path for path in tree(cse, site) if "probe" not in path
    }
    end = time.monotonic() + lifetime + 1
    while time.monotonic() < end:
        assert expiring_within(0) == set()
        site.await_reads(5)


def test_a_step_of_the_wall_clock_changes_dgt_and_nothing_else(make_site, cse, tmp_path):
    preload, step = tmp_path / "clock_step.so", tmp_path / "step"
    source = ROOT / "tests/system/chaos/clock_step.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", preload, source], check=True)

    def set_clock(seconds):
        (tmp_path / "next").symlink_to(str(seconds))
        (tmp_path / "next").replace(step)

    def prepare(gateway):
        sanitizer = f"{os.environ.get('ASAN_OPTIONS', '')}:verify_asan_link_order=0"
        gateway.environment.update(
            LD_PRELOAD=str(preload), CLOCK_STEP=str(step), ASAN_OPTIONS=sanitizer
        )

    set_clock(-50 * YEAR)  # a Pi has just booted
    site = make_site(prepare)
    start = site.catch_up()
    for value, seconds in ((10, 0), (20, YEAR), (30, -3600)):
        set_clock(seconds)
        first = site.await_reads()
        assert_in_service(cse, site, value)
        assert site.keeps_pace(first, site.await_reads(6))
        last = site.catch_up()
        assert taken_at(site.heard()[-1]) - time.time() == pytest.approx(seconds, abs=60)
    ticks = [update["ticks"] for update in site.heard() if start <= update["ticks"] <= last]
    assert list(dict.fromkeys(ticks)) == list(range(start, last + 1))
