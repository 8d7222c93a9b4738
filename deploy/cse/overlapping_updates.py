"""An ACME plugin that keeps overlapping requests to one resource from spoiling each other.

Put it in DIR/plugins/. It mends three faults:

- ACME guards each update with a semaphore, which it discards when it sees nobody waiting. It can
  overlook a request that is about to wait, and that one is then never answered.
- A request stores the whole resource as it was when the request began. So an update, or the
  creation of a subscription, undoes what others have changed meanwhile: a value, the stateTag after
  which instances are named, or the count of subscriptions, without which nobody is notified.
- A new instance is stored before it has its creationTime. A RETRIEVE of the history at that moment
  fails with 5000.

It reaches into ACME's internals, so it is tested with the release that the project pins. ACME's
resource classes need a running CSE, and are therefore imported late.
"""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from weakref import WeakValueDictionary

from acmecse.etc.Constants import Constants
from acmecse.etc.DateUtils import getResourceDate
from acmecse.etc.Types import ResourceTypes
from acmecse.helpers import ResourceSemaphore as sections
from acmecse.runtime.PluginSupport import plugin, start

lock = threading.Lock()  # for the tables below, and for ACME's semaphores
users: Counter[tuple[str, str]] = Counter()
resource_locks: WeakValueDictionary[str, AbstractContextManager[object]] = WeakValueDictionary()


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


def keep_semaphores_in_use() -> None:
    sections.enterCriticalSection = enter
    sections.leaveCriticalSection = leave


def lock_of(resource_id: str) -> AbstractContextManager[object]:
    """It is reentrant, because an update can end a subscription that has run out."""
    with lock:
        return resource_locks.setdefault(resource_id, threading.RLock())


def serialize_updates() -> None:
    from acmecse.services.Dispatcher import Dispatcher

    update, create = Dispatcher.updateLocalResource, Dispatcher.createLocalResource

    def update_latest(
        dispatcher: Any,
        resource: Any,
        dct: Any = None,
        doUpdateCheck: bool = True,
        originator: str | None = None,
    ) -> Any:
        if resource.ty not in (ResourceTypes.FCNT, ResourceTypes.CNT) or not doUpdateCheck:
            return update(dispatcher, resource, dct, doUpdateCheck, originator)
        # A blocking update waits here for the slave, and readings must pass it meanwhile.
        resource.willBeUpdated(dct, originator)
        with lock_of(resource.ri):
            resource.dbReloadDict()
            resource.update(dct, originator)
            return update(dispatcher, resource, dct, False, originator)

    def create_alone(dispatcher: Any, resource: Any, *arguments: Any, **keys: Any) -> Any:
        """A contentInstance updates its container, which ACME does read again for that."""
        if resource.ty != ResourceTypes.CIN:
            return create(dispatcher, resource, *arguments, **keys)
        with lock_of(resource.pi):
            return create(dispatcher, resource, *arguments, **keys)

    Dispatcher.updateLocalResource = update_latest
    Dispatcher.createLocalResource = create_alone


def serialize_subscription_counts() -> None:
    from acmecse.resources.Resource import Resource

    def on_latest(change_count: Callable[[Any], None]) -> Callable[[Any], None]:
        def change(parent: Any) -> None:
            with lock_of(parent.ri):
                latest = parent.dbReload()
                change_count(latest)
            parent.setAttribute(Constants.attrSubscriptionCounter, latest.getSubscriptionCounter())

        return change

    Resource.incrementSubscriptionCounter = on_latest(Resource.incrementSubscriptionCounter)
    Resource.decrementSubscriptionCounter = on_latest(Resource.decrementSubscriptionCounter)


def date_instances_first() -> None:
    from acmecse.resources.Resource import Resource

    store = Resource.dbCreate

    def store_dated(resource: Any, *arguments: Any, **keys: Any) -> None:
        if ResourceTypes.isInstanceResource(resource.ty):
            now = getResourceDate()
            for name in ("ct", "lt"):
                resource.setAttribute(name, now, overwrite=False)
        store(resource, *arguments, **keys)

    Resource.dbCreate = store_dated


@plugin
class OverlappingUpdates:
    @start
    def start(self) -> None:
        keep_semaphores_in_use()
        serialize_updates()
        serialize_subscription_counts()
        date_instances_first()
