"""Fixtures of the system tests. The docstring of `harness` describes them."""

import contextlib
import itertools
import signal

import pytest

from harness import (
    Bridge,
    Broker,
    Cse,
    Gateway,
    Process,
    Simulator,
    Subscriber,
    acme_declarations,
    device,
    free_port,
)
from harness.boiler import TABLES
from harness.gateway import merged
from harness.pymodbus_slave import PymodbusSlave

PARTS = pytest.StashKey[list]()
ae_numbers = itertools.count(1)


def pytest_configure():
    # So that fixtures stop their processes when CI ends a run.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        for part in item.stash.get(PARTS, []):
            if isinstance(part, Process):
                tail = part.log_path.read_text(errors="replace").splitlines()[-60:]
                report.sections.append((str(part.log_path), "\n".join(tail)))
    return report


@pytest.fixture(scope="session")
def declarations():
    return acme_declarations()


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as shared:
        yield shared.start()


@pytest.fixture(scope="session")
def cse(tmp_path_factory, declarations, broker):
    settings = {"http.cors": {"enable": "true"}}
    folder = tmp_path_factory.mktemp("cse")
    with Cse(folder, declarations, broker=broker, settings=settings) as shared:
        yield shared.start()


@pytest.fixture
def viewer(cse):
    return cse.ae("Cviewer")


@pytest.fixture
def writer(cse):
    return cse.ae("Cdashboard")


@pytest.fixture
def stranger(cse):
    return cse.ae("Cstranger")


@pytest.fixture(params=["http", "mqtt-notifications", "mqtt-all"])
def binding(request):
    """make_gateway follows it in a test that asks for it."""
    return request.param


@pytest.fixture
def own(request):
    """Ends a part with the test, and fails the test if that was our program and it crashed."""
    parts = request.node.stash.setdefault(PARTS, [])
    with contextlib.ExitStack() as stack:

        def adopt(part):
            parts.append(part)
            return stack.enter_context(part)

        yield adopt
        for part in parts:
            if isinstance(part, Gateway | Bridge):
                part.stop()
    ours = [part for part in parts if isinstance(part, Gateway | Bridge | Simulator)]
    assert [crash for part in ours for crash in part.crashes()] == []


@pytest.fixture
def make_part(own, tmp_path):
    numbers = itertools.count(1)

    def make(kind, /, *arguments, start=True, wait=True, **options):
        folder = tmp_path / f"{kind.__name__.lower()}{next(numbers)}"
        part = own(kind(folder, *arguments, **options))
        return part.start(wait) if start else part

    return make


@pytest.fixture
def make_cse(make_part, request):
    """Takes the options of Cse, and `start` and `wait`, as do the other make_ fixtures."""

    def make(declarations=None, **options):
        if declarations is None:
            declarations = request.getfixturevalue("declarations")
        return make_part(Cse, declarations, **options)

    return make


@pytest.fixture
def make_broker(make_part):
    return lambda **options: make_part(Broker, **options)


@pytest.fixture
def make_simulator(make_part):
    return lambda slaves, **options: make_part(Simulator, slaves, **options)


@pytest.fixture
def make_pymodbus(own, tmp_path):
    return lambda **tables: own(PymodbusSlave(tmp_path / "pymodbus-tty", **tables))


@pytest.fixture
def make_subscriber(own):
    return lambda ae: own(Subscriber(ae))


@pytest.fixture
def make_gateway(make_part, request):
    """Other keywords are laid over the gateway file, as in access={"write": []}.

    `on` is the CSE, by default the shared one.
    """
    guests = []

    def make(buses, *, on=None, binding=None, start=True, wait=True, **changes):
        shared = on is None
        on = on or request.getfixturevalue("cse")
        if binding is None and "binding" in request.fixturenames:
            binding = request.getfixturevalue("binding")
        config = {
            "cse": {"url": on.url},
            "ae": {"name": f"ipe{next(ae_numbers)}", "listen": f"127.0.0.1:{free_port()}"},
            "access": {"read": ["Cviewer"], "write": ["Cdashboard"]},
            "stateDir": "state",
            "buses": buses,
        }
        if binding not in (None, "http"):
            config["mqtt"] = {"url": on.broker.url, "use": binding.removeprefix("mqtt-")}
            del config["ae"]["listen"]
        if binding == "mqtt-all":
            config["cse"]["id"] = on.id
        gateway = make_part(Gateway, merged(config, changes), start=False)
        if shared:
            guests.append((gateway, on))
        return gateway.start(wait) if start else gateway

    yield make
    for gateway, on in guests:  # ACME gets slower with each resource that it holds
        gateway.stop()
        on.admin.delete(gateway.path())


@pytest.fixture
def make_bridge(make_part):
    """Keywords are laid over the bridge file, as in opcua={"anonymous": "observer"}."""

    def make(*, start=True, wait=True, **sections):
        # The default of 10 s can pass while a busy CSE is read for the first time.
        sections["opcua"] = {"requestDeadline": "25s", **sections.get("opcua", {})}
        return make_part(Bridge, sections, start=start, wait=wait)

    return make


@pytest.fixture
def make_scada(own):
    """Takes a Bridge, and then what Scada does."""
    from harness.scada import Scada  # asyncua takes a second to import

    return lambda bridge, *arguments, **options: own(Scada(bridge.url, *arguments, **options))


@pytest.fixture(params=["simulator", "pymodbus"])
def slave_kind(request):
    """`boiler` follows it in a test that asks for it."""
    return request.param


@pytest.fixture
def boiler(make_simulator, make_pymodbus, request):
    """Slave 1, with the profile "boiler" and the values in harness.boiler."""
    if "slave_kind" in request.fixturenames and request.getfixturevalue("slave_kind") == "pymodbus":
        return make_pymodbus(**{table: dict(enumerate(words)) for table, words in TABLES.items()})
    slave = make_simulator({1: "boiler"})
    for table, words in TABLES.items():
        slave.set(1, table, 0, *words)
    return slave


@pytest.fixture
def make_boiler_gateway(boiler, make_gateway):
    """Its one device is called "boiler". Takes the keywords of make_gateway."""
    bus = boiler.bus(device("boiler", 1, "boiler", timeout="1s"))
    return lambda **changes: make_gateway([bus], **changes)
