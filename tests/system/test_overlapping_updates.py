"""The ACME plugin that keeps overlapping requests from spoiling each other."""

import contextlib
import itertools
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import ROOT, Cse, wait_for
from harness.receiver import Receiver

# Threads change as often as Python can make them, which stock ACME does not survive.
CONTENTION = """
import sys, threading, time
from acmecse.helpers import ResourceSemaphore as sections
import overlapping_updates

overlapping_updates.keep_semaphores_in_use()
sys.setswitchinterval(1e-6)
inside, crowds = [], []

@sections.criticalResourceSection("resource", "update")
def update(_):
    inside.append(1)
    time.sleep(0)
    crowds.append(len(inside))
    inside.pop()

def write():
    for _ in range(2000):
        update(None)
        time.sleep(0)

threads = [threading.Thread(target=write, daemon=True) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join(20)
print(len(crowds), max(crowds), sections.inCriticalSection("resource", "update"))
"""

SWITCH_OFTEN = """
import sys
from acmecse.runtime.PluginSupport import plugin, start

@plugin
class SwitchOften:
    @start
    def start(self):
        sys.setswitchinterval(1e-5)
"""


def test_overlapping_updates_all_end_and_take_turns():
    command = [sys.executable, "-B", "-c", CONTENTION]
    result = subprocess.run(
        command, cwd=ROOT / "deploy/cse", capture_output=True, text=True, check=False
    )
    assert result.stdout == "8000 1 False\n", result.stderr


@pytest.fixture(scope="module")
def admin(tmp_path_factory):
    """That of an ACME whose threads change often, so that rare races are common."""
    with Cse(tmp_path_factory.mktemp("cse")) as cse:
        (cse.folder / "plugins/switch_often.py").write_text(SWITCH_OFTEN)
        yield cse.start().admin


@pytest.fixture
def make_resource(admin):
    """A container, or else a flexContainer. Both take labels, so the tests change those."""
    name = f"overlap-{uuid.uuid4().hex[:8]}"

    def make(kind, **attributes):
        if kind == "container":
            assert admin.create("", 3, {"m2m:cnt": {"rn": name, **attributes}}).ok
        else:
            switch = {"cnd": "org.onem2m.common.moduleclass.binarySwitch", "state": False}
            assert admin.create("", 28, {"cod:binSh": {"rn": name, **switch, **attributes}}).ok
        return name

    yield make
    admin.delete(name)


@contextlib.contextmanager
def subscription_under_way(admin, path):
    """ACME has read the parent, and waits for the subscriber to verify the subscription."""
    asked, released = threading.Event(), threading.Event()

    def hold(*_):
        asked.set()
        released.wait()

    with Receiver(hold) as receiver, ThreadPoolExecutor() as pool:
        subscription = {"rn": "slow", "nu": [receiver.url], "enc": {"net": [2]}}
        created = pool.submit(admin.create, path, 23, {"m2m:sub": subscription})
        try:
            wait_for(asked.is_set, "the request for verification")
            yield
        finally:
            released.set()
        assert created.result().ok


@pytest.mark.parametrize("kind", ["flexContainer", "container"])
def test_a_new_subscription_undoes_no_update(admin, make_resource, kind):
    path = make_resource(kind, lbl=["old"])
    with subscription_under_way(admin, path):
        updated = admin.write(path, {"lbl": ["new"]}).content
    assert admin.get(path) == updated


def test_a_new_subscription_silences_no_other(admin, make_resource, make_subscriber):
    path = make_resource("flexContainer")
    subscriber = make_subscriber(admin)
    with subscription_under_way(admin, path):
        subscriber.subscribe(path)
    assert admin.delete(f"{path}/slow").ok
    assert admin.write(path, {"state": True}).ok
    subscriber.wait_for_values(path, {"state": True})


def at_once(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(lambda job: job(), jobs))


def test_overlapping_updates_each_get_a_state_tag_and_an_instance(admin, make_resource):
    path = make_resource("flexContainer", fcied=True, mni=200)

    def write():
        return [admin.write(path, {"state": True}).content["st"] for _ in range(15)]

    tags = at_once(write, write, write, write)
    assert sorted(itertools.chain(*tags)) == list(range(1, 61))
    assert admin.get(path)["cni"] == len(admin.discover(path, "ty=58")) == 61


def test_the_history_can_be_read_while_it_grows(admin, make_resource):
    path = make_resource("flexContainer", fcied=True, mni=3)

    def write():
        return {admin.write(path, {"state": True}).status for _ in range(100)}

    def read():
        return {admin.retrieve(f"{path}?rcn=4&ty=58").status for _ in range(100)}

    assert set().union(*at_once(write, write, read, read, read, read)) == {2000, 2004}


def test_instances_and_updates_of_a_container_undo_nothing_of_each_other(admin, make_resource):
    path = make_resource("container", mni=200)

    def add():
        return [admin.create(path, 4, {"m2m:cin": {"con": "x"}}).content["st"] for _ in range(15)]

    def label():
        return [admin.write(path, {"lbl": [f"l{n}"]}).content["st"] for n in range(15)]

    assert sorted(itertools.chain(*at_once(add, add, add, label))) == list(range(1, 61))
    assert admin.get(path)["lbl"] == ["l14"]
