"""The ACME plugin that keeps overlapping updates from hanging or failing."""

import subprocess
import sys

from harness import ROOT, wait_for

# Threads change as often as Python can make them, which stock ACME does not survive.
CONTENTION = """
import sys, threading, time
from acmecse.helpers import ResourceSemaphore as sections
import overlapping_updates

overlapping_updates.OverlappingUpdates().start()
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


def test_overlapping_updates_all_end_and_take_turns():
    command = [sys.executable, "-B", "-c", CONTENTION]
    result = subprocess.run(
        command, cwd=ROOT / "deploy/cse", capture_output=True, text=True, check=False
    )
    assert result.stdout == "8000 1 False\n", result.stderr


def test_a_write_succeeds_although_its_instances_name_is_taken(
    make_boiler_gateway, boiler, cse, writer
):
    """An update that overlaps another finds it taken. Here containers take the next names."""
    gateway = make_boiler_gateway(history=50)
    control = gateway.path("boiler", "control")
    wait_for(lambda: "powerLimit" in writer.get(control))
    tag = writer.get(control)["st"]
    for ahead in range(1, 30):
        cse.admin.create(control, 3, {"m2m:cnt": {"rn": f"control_{tag + ahead}"}})

    assert writer.write(control, {"powerLimit": 7}).status == 2004
    assert boiler.get(1, "holdingRegister", 1) == [7]
    assert cse.admin.get(f"{control}/la")["powerLimit"] == 7
