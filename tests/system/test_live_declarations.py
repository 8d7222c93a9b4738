"""The ACME plugin that takes up declarations while the CSE runs."""

import json
import stat

from harness import acme_declarations, device

TYPE_FLEX_CONTAINER = 28


def declaration(**types):
    attributes = [
        {"sname": name, "lname": name, "type": kind, "car": "01"} for name, kind in types.items()
    ]
    return json.dumps([{"type": "mb:x", "lname": "x", "cnd": "test.x", "attributes": attributes}])


def test_types_and_attributes_are_added_and_replaced_but_never_lost(make_cse):
    cse = make_cse(acme_declarations(["dimmer"]), live=True)
    admin = cse.admin

    def create():
        return admin.create("", TYPE_FLEX_CONTAINER, {"mb:x": {"rn": "x", "cnd": "test.x", "a": 1}})

    def update(**values):
        return admin.update("x", {"mb:x": values}).status

    assert create().status == 4000
    cse.declare(declaration(a="integer"))
    assert create().status == 2001
    assert (update(a=1.5), update(b="text")) == (4000, 4000)

    for gateway in ("one", "two"):
        (cse.folder / f"declarations/{gateway}.fcp").write_text(declaration(a="float", b="string"))
    assert (update(a=1.5), update(b="text")) == (2004, 2004)

    (cse.folder / "declarations/one.fcp").write_text(declaration(a="float"))
    (cse.folder / "declarations/two.fcp").write_text('[{"type": ')
    cse.follow(cse.folder / "not-started/state")
    assert update(a=2.5, b="still") == 2004
    cse.wait_for_log("two.fcp was not taken up")


def test_a_cse_that_starts_first_learns_everything_from_the_gateway(
    make_cse, make_simulator, make_gateway
):
    cse = make_cse("", live=True)
    slaves = make_simulator({1: "dimmer", 2: "xy-md02"})
    slaves.set(2, "inputRegister", 1, 215)
    lamp, sensor = device("lamp", 1, "dimmer"), device("air", 2, "xy-md02")
    gateway = make_gateway([slaves.bus(lamp)], on=cse, start=False)
    cse.follow(gateway.folder / "state")
    gateway.start()
    kept = gateway.folder / "state/declarations.fcp"
    first = kept.stat()
    assert first.st_mode & stat.S_IRGRP

    gateway.reload()
    gateway.wait_for_log("reloaded")
    gateway.restart()
    assert (kept.stat().st_ino, kept.stat().st_mtime_ns) == (first.st_ino, first.st_mtime_ns)

    gateway.reload(buses=[slaves.bus(lamp, sensor)])
    cse.admin.wait_for_values(gateway.path("air", "temperature"), {"curT0": 21.5})
    assert kept.read_text() == gateway.run("export acme").stdout
    assert " error: " not in gateway.log
