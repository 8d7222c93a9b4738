"""An ACME plugin that keeps overlapping updates of one flexContainer from hanging or failing.

Put it in DIR/plugins/. ACME guards each update with a semaphore, which it discards when it sees
nobody waiting. It can overlook a request that is about to wait, and that one is then never
answered. Here a semaphore is discarded only when its count of users has fallen to zero.

Two updates that overlap also get the same stateTag, after which ACME names their instances. With
history, the second is then refused with 4105, even if its write has reached the slave. Here its
instance gets another name.

It reaches into ACME's internals, so it is tested with the release that the project pins.
"""

import secrets
import threading
from collections import Counter
from typing import Any

from acmecse.etc.ResponseStatusCodes import CONFLICT
from acmecse.etc.Types import ResourceTypes
from acmecse.helpers import ResourceSemaphore as sections
from acmecse.runtime.PluginSupport import plugin, start

lock = threading.Lock()
users: Counter[tuple[str, str]] = Counter()


def count_out(key: tuple[str, str]) -> None:
    with lock:
        users[key] -= 1
        if not users[key]:
            del users[key], sections._semaphores[key]


def enter(name: str, state: str, timeout: float | None = None) -> None:
    with lock:
        users[name, state] += 1
        semaphore = sections._semaphores.setdefault((name, state), threading.Semaphore())
    if not semaphore.acquire(timeout=timeout):
        count_out((name, state))
        raise TimeoutError(f"the critical section {state} of {name} is taken")


def leave(name: str, state: str = "") -> None:
    sections._semaphores[name, state].release()
    count_out((name, state))


def name_instances_apart() -> None:
    from acmecse.resources.FCNT import FCNT  # it needs a running CSE

    create_child = FCNT.createChildResourceFromDict

    def create_apart(parent: FCNT, content: dict[str, Any], *arguments: Any, **keys: Any) -> Any:
        try:
            return create_child(parent, content, *arguments, **keys)
        except CONFLICT:
            if keys.get("ty") != ResourceTypes.FCI:
                raise
            content[parent.typeShortname]["rn"] += f"_{secrets.token_hex(4)}"
            return create_child(parent, content, *arguments, **keys)

    FCNT.createChildResourceFromDict = create_apart


@plugin
class OverlappingUpdates:
    @start
    def start(self) -> None:
        sections.enterCriticalSection = enter
        sections.leaveCriticalSection = leave
        name_instances_apart()
