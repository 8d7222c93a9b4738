"""The ACME plugin that keeps overlapping updates from hanging, on ACME's own semaphores."""

import subprocess
import sys

from harness import ROOT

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
