"""When a reading is published: deadband, least interval, heartbeat and a point's own period."""

import itertools
import time
from pathlib import Path

import pytest

from harness import device, profile_path, wait_for
from harness.ae import taken_at

LEAST_INTERVAL = 3


@pytest.fixture
def slave(make_simulator):
    return make_simulator({1: "gauge"})


@pytest.fixture
def watch(slave, make_gateway, make_subscriber, viewer):
    """Gives a module's path, and a function for its updates after the first, oldest first."""

    def watch(name):
        gateway = make_gateway([slave.bus(device("gauge", 1, "gauge", timeout="2s"))])
        module = gateway.path("gauge", name)
        viewer.wait_for_values(module, {"value": 0})
        subscriber = make_subscriber(viewer)
        subscriber.subscribe(module, nct=2)
        return module, lambda: sorted(subscriber.updates(module), key=lambda update: update["lt"])

    return watch


def have_polled(slave, table, raw):
    """Put a value at address 0, and return once the gateway has read it."""
    function = 4 if table == "inputRegister" else 3
    since = time.monotonic()
    slave.set(1, table, 0, raw)
    wanted = (function, 0, [raw])
    wait_for(
        lambda: any((f.function, f.address, f.values[:1]) == wanted for f in slave.frames(1, since))
    )


def values(updates):
    return [update["value"] for update in updates()]


def test_the_deadband_counts_from_the_value_last_published(watch, slave):
    _, updates = watch("banded")
    no_data = 0x8000
    for raw in (1, 2, 3, 5, 1, 0, 0xFFFE, no_data, 1, 50):
        have_polled(slave, "inputRegister", raw)
    wait_for(lambda: len(updates()) >= 5, "five updates")
    assert [update.get("value") for update in updates()] == [0.3, 0, None, 0.1, 5]


def test_a_read_and_the_heartbeat_show_what_the_deadband_hides(watch, slave, viewer):
    module, updates = watch("beating")
    slave.set(1, "inputRegister", 1, 7)
    wait_for(lambda: values(updates).count(7) >= 3, "three heartbeats")
    times = [taken_at(update) for update in updates()]
    assert all(later - earlier > 0.5 for earlier, later in itertools.pairwise(times))

    banded = module.replace("beating", "banded")
    have_polled(slave, "inputRegister", 1)
    slave.wait_for_frames(6)
    assert viewer.get(banded)["value"] == 0
    assert viewer.write(f"{banded}/read", {}).ok
    viewer.wait_for_values(banded, {"value": 0.1})


def test_points_with_two_periods_share_a_module_and_neither_borrows_the_others_time(
    watch, slave, viewer
):
    module, updates = watch("beating")
    viewer.wait_for_values(module, {"slow": False})
    slave.set(1, "discreteInput", 0, 1)
    slave.set(1, "inputRegister", 1, 500)
    wait_for(lambda: values(updates).count(500) >= 2, "a change and a heartbeat")

    assert all("slow" not in update for update in updates() if update["value"] == 500)
    assert viewer.get(module)["slow"] is False
    assert sum(frame.function == 2 for frame in slave.frames()) == 1


def test_a_change_that_is_held_back_is_published_at_a_stop(slave, make_gateway, viewer, tmp_path):
    profile = tmp_path / "gauge.json"
    profile.write_text(Path(profile_path("gauge")).read_text().replace('"3s"', '"1h"'))
    gateway = make_gateway([slave.bus(device("gauge", 1, profile, timeout="2s"))])
    module = gateway.path("gauge", "paced")
    viewer.wait_for_values(module, {"value": 0})
    have_polled(slave, "holdingRegister", 5)
    have_polled(slave, "holdingRegister", 5)
    assert viewer.get(module)["value"] == 0
    assert gateway.stop() == 0

    # A busy CSE may leave the reading in the outbox. The next run has no other to send.
    slave.fault(1, "silent")
    gateway.start(wait=False)
    viewer.wait_for_values(module, {"value": 5})


def test_changes_within_the_least_interval_give_the_latest_and_then_silence(watch, slave, viewer):
    module, updates = watch("paced")
    start = viewer.get(module)
    for raw in range(1, 6):
        have_polled(slave, "holdingRegister", raw)
    wait_for(lambda: 5 in values(updates), "the latest value")
    sent = updates()
    assert len(sent) < 5
    assert taken_at(sent[0]) - taken_at(start) > LEAST_INTERVAL / 2

    until = time.monotonic() + LEAST_INTERVAL + 0.5
    wait_for(lambda: slave.frames(since=until), "another interval of polling")
    assert updates() == sent
