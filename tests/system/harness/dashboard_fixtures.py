"""Fixtures for the modules that name this one in `pytest_plugins`."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest
from playwright.sync_api import Browser, BrowserContext, Request, WebError, expect

from .ae import Json
from .browser import launch
from .cse import Cse
from .dashboard import Plant
from .dashboard_site import dashboard_site
from .gateway import Gateway, device
from .process import LOOPBACK, PATIENCE
from .simulator import Simulator

numbers = itertools.count(1)
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def dashboard_url() -> Iterator[str]:
    with dashboard_site() as url:
        yield url


@pytest.fixture(scope="module")
def browser_name() -> str:
    """A module overrides this to run in other browsers."""
    return "chromium"


@pytest.fixture(scope="module")
def browser(browser_name: str) -> Iterator[Browser]:
    with launch(browser_name) as launched:
        yield launched


@pytest.fixture
def tabs(browser: Browser) -> Iterator[BrowserContext]:
    """One browser window. An uncaught error or a request beyond loopback fails the test."""
    faults = []

    def note_request(request: Request) -> None:
        if not request.url.removeprefix("blob:").startswith(f"http://{LOOPBACK}:"):
            faults.append(request.url)

    def note_error(report: WebError) -> None:
        # Firefox counts its remark on a failed request as an error of the page.
        if "Cross-Origin Request Blocked" not in str(report.error.stack):
            faults.append(f"{report.error.message}\n{report.error.stack}")

    with contextlib.closing(browser.new_context()) as context:
        context.set_default_timeout(PATIENCE * 1000)
        context.on("weberror", note_error)
        context.on("request", note_request)
        yield context
        for page in context.pages:
            page.goto("about:blank")
    assert faults == []


@pytest.fixture
def make_plant(
    request: pytest.FixtureRequest,
    dashboard_url: str,
    tabs: BrowserContext,
    make_simulator: Callable[..., Simulator],
    make_gateway: Callable[..., Gateway],
) -> Callable[..., Plant]:
    """`keys` are the device's, and other keywords the gateway file's. `above` is an IN-CSE."""

    def make(
        profile: str | Path = "boiler",
        on: Cse | None = None,
        above: Cse | None = None,
        keys: Json | None = None,
        **changes: Any,
    ) -> Plant:
        number = next(numbers)
        operator, guest = f"Coperator{number}", f"Cguest{number}"
        writers = [operator, f"/{above.id}/{operator}"] if above else [operator]
        slaves = make_simulator({1: profile})
        bus = slaves.bus(device("boiler", 1, profile, **{"timeout": "1s", **(keys or {})}))
        gateway = make_gateway([bus], on=on, access={"read": [guest], "write": writers}, **changes)
        cse = on or request.getfixturevalue("cse")
        plant = Plant(cse, slaves, gateway, operator, guest, tabs, dashboard_url)
        # A first value that arrives later would move the controls, and change what a key does.
        plant.wait_for_readings("boiler")
        return plant

    return make
