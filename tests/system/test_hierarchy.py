"""More than one gateway: two under one CSE, and two MN-CSEs under one IN-CSE."""

import contextlib

import pytest

from harness import Cse, device, wait_for

CLOUD = "/id-in/Ccloud"
DIMMING = "org.modbus-ipe.moduleclass.dimmer.dimming"
SITES = ("mn-barn", "mn-roof")


@pytest.fixture(scope="module")
def cses(tmp_path_factory, declarations):
    """The IN-CSE, then the MN-CSEs."""
    with contextlib.ExitStack() as stack:
        top = stack.enter_context(Cse(tmp_path_factory.mktemp("in"), kind="in")).start()
        below = [
            stack.enter_context(
                Cse(tmp_path_factory.mktemp(label), declarations, label=label, registrar=top)
            ).start(wait=False)
            for label in SITES
        ]
        for cse in below:
            cse.wait_until_ready()
        yield top, *below


def test_an_ae_of_the_in_cse_discovers_reads_subscribes_and_writes(
    cses, make_simulator, make_gateway, make_subscriber
):
    top, *below = cses
    lines = [make_simulator({1: "dimmer"}) for _ in below]
    for number, (cse, slaves) in enumerate(zip(below, lines, strict=True), 1):
        slaves.set(1, "holdingRegister", 0, number)
        bus = slaves.bus(device("lamp", 1, "dimmer"))
        access = {"read": ["/id-in/Cwatcher"], "write": [CLOUD]}
        make_gateway([bus], on=cse, ae={"name": "modbus-ipe"}, access=access)
    cloud = top.ae("Ccloud")

    remotes = [address.split("/", 1)[1] for address in top.admin.discover("", "ty=16")]
    bases = sorted(top.admin.get(remote)["cb"] for remote in remotes)
    assert bases == [f"/id-{label}/cse-{label}" for label in SITES]
    modules = []
    for base in bases:
        modules += cloud.discover(base, f"cnd={DIMMING}")
    assert modules == [f"{base}/modbus-ipe/lamp/dimming" for base in bases]
    assert top.ae("Cstranger").discover(bases[0], "ty=28") == []

    subscriber = make_subscriber(cloud)
    for number, (module, slaves) in enumerate(zip(modules, lines, strict=True), 1):
        cloud.wait_for_values(module, {"brightness": number})
        subscriber.subscribe(module)
        slaves.set(1, "holdingRegister", 0, 10 + number)
        subscriber.wait_for_values(module, {"brightness": 10 + number})
        assert cloud.write(module, {"brightness": 20 + number}).status == 2004
    assert [[frame.values for frame in slaves.writes()] for slaves in lines] == [[[21]], [[22]]]

    lines[0].fault(1, "exception", on="write", code=3)
    assert cloud.write(modules[0], {"brightness": 30}).status == 4000
    assert top.ae("Cwatcher").write(modules[1], {"brightness": 30}).status == 4103
    namesake = below[1].ae("Ccloud")
    request = {cloud.key(modules[1]): {"brightness": 30}}
    assert namesake.update("modbus-ipe/lamp/dimming", request).status == 4103
    assert [slaves.get(1, "holdingRegister", 0) for slaves in lines] == [[21], [22]]
    assert [cloud.get(module)["brightness"] for module in modules] == [21, 22]

    below[0].kill()
    below[0].start()
    lines[0].clear_faults(1)
    cloud.wait_for_values(modules[0], {"brightness": 21}, timeout=60)
    # Writers get their policy only after the readers, once the subscription has been made.
    wait_for(lambda: len(cloud.get(modules[0])["acpi"]) == 2, "writers to be let in")
    assert cloud.write(modules[0], {"brightness": 31}).status == 2004
    assert lines[0].get(1, "holdingRegister", 0) == [31]


def test_two_gateways_on_one_cse_keep_to_their_own_slaves_and_writers(
    make_simulator, make_gateway, cse, viewer, binding
):
    lines = [make_simulator({1: "dimmer"}) for _ in range(2)]
    writers = [cse.ae("Cfirst"), cse.ae("Csecond")]
    gateways = [
        make_gateway([slaves.bus(device("lamp", 1, "dimmer"))], access={"write": [ae.originator]})
        for slaves, ae in zip(lines, writers, strict=True)
    ]
    first, second = (gateway.path("lamp", "dimming") for gateway in gateways)

    assert writers[0].write(first, {"brightness": 1}).status == 2004
    assert writers[1].write(second, {"brightness": 2}).status == 2004
    assert writers[0].update(second, {viewer.key(second): {"brightness": 3}}).status == 4103
    assert [[frame.values for frame in slaves.writes()] for slaves in lines] == [[[1]], [[2]]]

    gateways[0].stop()
    lines[1].set(1, "holdingRegister", 0, 4)
    viewer.wait_for_values(second, {"brightness": 4})
    assert viewer.get(first)["brightness"] == 1
