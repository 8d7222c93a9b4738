"""A site's first month, while a register counts each time that it is read."""

import shutil

from harness import Relay, wait_for
from harness.site import Site, module, point

TYPE_INSTANCE = 58
COUNT = point("count", 0)
PERIOD = "500ms"  # ACME takes longer for each update as a history grows


def test_a_site_is_extended_renamed_and_restored_without_a_lost_reading_or_a_cse_restart(
    make_cse, make_simulator, make_gateway, make_subscriber, own, tmp_path
):
    cse = make_cse("", live=True)
    link = own(Relay(cse.port))
    site = Site(make_simulator, make_gateway, cse, module("motor", COUNT, period=PERIOD))
    gateway, viewer, writer = site.gateway, cse.ae("Cviewer"), cse.ae("Cdashboard")
    gateway.configure(cse={"url": f"http://127.0.0.1:{link.port}/{cse.base}"})
    gateway.configure(outbox={"maxLag": "1h"})
    pump, well, spare = (gateway.path(name, "motor") for name in ("pump", "well", "spare"))
    cse.follow(gateway.folder / "state")
    gateway.start()
    subscriber = make_subscriber(viewer)
    viewer.wait_for_values(pump, {"count": 10})
    subscriber.subscribe(pump)
    site.slaves.count(1, "all/r0")

    def counted():
        return site.slaves.get(1, "holdingRegister", 0)[0]

    def let_count():
        target = counted() + 2
        wait_for(lambda: counted() >= target, "more readings")

    def assert_nothing_dropped():
        outbox = site.status()["outbox"]
        assert (outbox["merged"], sum(outbox["dropped"].values())) == (0, 0)

    # A device is added.
    let_count()
    site.set_devices(pump=1, spare=2)
    site.reload()
    viewer.wait_for_values(spare, {"count": 20})

    # A point is added.
    let_count()
    site.set_modules(module("motor", COUNT, point("limit", 1, writable=True), period=PERIOD))
    site.reload()
    viewer.wait_for_values(pump, {"limit": 11})

    # History is turned on.
    let_count()
    gateway.configure(history=1000)
    site.reload()
    assert writer.write(spare, {"limit": 5}).status == 2004
    viewer.wait_for_values(f"{spare}/la", {"limit": 5})
    viewer.wait_for_values(f"{pump}/la", {"limit": 11})

    # A device is renamed.
    let_count()
    site.set_devices(well=1, spare=2)
    assert "pump is renamed to well" in site.command("reload", "--dry-run")
    site.reload()
    assert cse.admin.retrieve(gateway.path("pump")).status == 4004
    viewer.wait_for_values(well, {"limit": 11})

    # The gateway is replaced, with readings that the CSE has not had yet.
    link.lose = b"HTTP/1.1"
    wait_for(lambda: site.status()["outbox"]["depth"] >= 4, "a backlog")
    assert_nothing_dropped()
    gateway.stop()
    site.command("backup", str(tmp_path / "site.backup"))
    shutil.rmtree(gateway.folder / "state")
    gateway.config_path.unlink()
    (gateway.folder / "pump.json").unlink()
    site.command("restore", str(tmp_path / "site.backup"))
    link.lose = b""
    gateway.start()
    let_count()
    assert writer.write(spare, {"limit": 6}).status == 2004

    last = counted()
    wait_for(lambda: viewer.get(well).get("count", 0) >= last, "the backlog to be delivered")
    instances = viewer.discover(well, f"ty={TYPE_INSTANCE}")
    readings = subscriber.updates(pump) + [viewer.get(each.split("/", 1)[1]) for each in instances]
    assert set(range(11, last + 1)) - {reading.get("count") for reading in readings} == set()
    assert_nothing_dropped()
    assert cse.log.count("CSE started") == 1
