"""Fixtures for the modules that name this one in `pytest_plugins`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from harness import Cse, Gateway, device, wait_for
from harness.ae import Json
from harness.gateway import merged

from .counter import variant
from .proxy import Proxy
from .site import PERIOD, Site


@pytest.fixture
def cse_proxy(own: Callable[[Proxy], Proxy], cse: Cse) -> Proxy:
    """Carries the requests of a site's gateway to the shared CSE."""
    return own(Proxy(cse.port))


@pytest.fixture
def make_site(request: pytest.FixtureRequest, tmp_path: Path) -> Callable[..., Site]:
    """`prepare` gets the gateway before its start, and `ticks` is laid over the counting point.

    Without `start` the gateway is left to the test. Other keywords are those of make_gateway.
    """
    fixture = request.getfixturevalue

    def make(
        prepare: Callable[[Gateway], object] = lambda _: None,
        *,
        on: Cse | None = None,
        ticks: Json | None = None,
        start: bool = True,
        **changes: Any,
    ) -> Site:
        cse = on or fixture("cse")
        url = on.url if on else f"http://{fixture('cse_proxy').address}/{cse.base}"
        settings = {
            "cse": {"url": url, "timeout": "2s"},
            "outbox": {"maxLag": "1d"},  # or a busy machine would count as a slow CSE
            "heartbeat": "1d",
        }
        slaves = fixture("make_simulator")({1: "counter"})
        slaves.count(1, "meter/ticks")
        profile = variant(tmp_path, period=f"{PERIOD}s", **(ticks or {}))
        bus = slaves.bus(device("counter", 1, profile, timeout="10s"))
        gateway = fixture("make_gateway")([bus], on=cse, start=False, **merged(settings, changes))
        prepare(gateway)
        site = Site(slaves, gateway, fixture("make_subscriber")(cse.admin))
        if start:
            gateway.start()
            site.subscriber.subscribe(site.meter)
            wait_for(site.heard, "a first reading")
        return site

    return make
