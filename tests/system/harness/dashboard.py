"""A site as the dashboard's tests visit it, and how they find things on its pages."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import BrowserContext, Locator, Page, expect

from .ae import Json
from .cse import Cse
from .gateway import Gateway, profile_path
from .process import wait_for
from .relay import Relay
from .simulator import Simulator


@dataclass
class Plant:
    """One device, called "boiler", with originators that see no other test's devices."""

    cse: Cse
    slaves: Simulator
    gateway: Gateway
    operator: str
    guest: str
    tabs: BrowserContext
    dashboard_url: str

    def open(self, originator: str = "", page: Page | None = None, **query: str) -> Page:
        """The overview. `query` can name another `cse`, and `mn`."""
        query = {"cse": self.cse.url, "originator": originator or self.operator, **query}
        page = page or self.tabs.new_page()
        page.goto(f"{self.dashboard_url}?{urlencode(query)}")
        return page

    def visit(self, originator: str = "", page: Page | None = None, **query: str) -> Page:
        """The device's page, once it is known whether the originator may write."""
        page = self.open(originator, page, **query)
        expect(state(page)).to_have_text("Online")
        open_device(page)
        expect(page.locator(".module").first).to_be_visible()
        expect(page.get_by_text("Controls await")).to_be_hidden()
        return page

    def wait_for_readings(self, device: str) -> None:
        """Until the CSE has the slave's state, and a reading of each module that is polled."""
        admin, path = self.cse.admin, self.gateway.path(device)
        description = wait_for(lambda: admin.get(path).get("deviceDescription"), path)
        polled = [
            module["name"]
            for module in json.loads(description)["modules"]
            if not module.get("onRead")
            and any(point.get("readable", True) for point in module["dataPoints"])
        ]
        for name in ["faultDetection", *polled]:
            self._wait_for_reading(f"{path}/{name}")

    def _wait_for_reading(self, path: str) -> None:
        wait_for(lambda: "dgt" in self.cse.admin.get(path), f"a reading of {path}")

    def subscriptions(self) -> list[str]:
        found = self.cse.admin.discover(self.gateway.path(), "ty=23")
        return [address.split("/", 1)[1] for address in found if "/dashboard-" in address]


def page_without_worker(tabs: BrowserContext) -> Page:
    """As in a browser that has no shared workers. Only then can a test reach into the feed."""
    page = tabs.new_page()
    page.add_init_script("delete window.SharedWorker")
    return page


def hold_reports(page: Page, name: str) -> Callable[[], None]:
    """Keeps from a tab what the feed reports of a resource, as if its notifications were slow.

    Returns a function that waits for such a report, and then lets all through.
    """
    held = page.evaluate_handle(
        """async (name) => {
            const { prototype } = (await import("./plant/plant.js")).Plant;
            const { accept } = prototype;
            const deliveries = [];
            prototype.accept = function (report) {
                const deliver = () => accept.call(this, report);
                if (report.address?.endsWith(`/${name}`)) deliveries.push(deliver);
                else deliver();
            };
            return { deliveries, restore: () => void (prototype.accept = accept) };
        }""",
        name,
    )

    def release() -> None:
        wait_for(lambda: held.evaluate("held => held.deliveries.length"), f"a report of {name}")
        held.evaluate("held => { held.restore(); held.deliveries.forEach((each) => each()); }")

    return release


def url_through(relay: Relay, cse: Cse) -> str:
    return cse.url.replace(str(cse.port), str(relay.port))


def open_device(page: Page, title: str = "") -> None:
    """Not with the mouse, whose click is lost if the card is rebuilt while the button is down."""
    page.get_by_role("link", name=f"Details of {title}".strip()).dispatch_event("click")


def state(page: Page) -> Locator:
    return page.locator("main .badge[data-state]")


def row(page: Page, point: str) -> Locator:
    return page.locator(f'[data-point="{point}"]')


def value(page: Page, point: str) -> Locator:
    return row(page, point).locator(".value")


def card(page: Page, name: str) -> Locator:
    return page.get_by_role("region", name=name, exact=True)


def enter(page: Page, point: str, text: str) -> Locator:
    """Types it and presses Enter. Gives the place where the outcome is told."""
    row(page, point).locator("input").fill(text)
    page.keyboard.press("Enter")
    return row(page, point).locator(".outcome")


def boiler_with(folder: Path, change: Callable[[Json], object]) -> Path:
    """The boiler's profile with other texts or timing, which the CSE needs no new types for."""
    text = Path(profile_path("boiler")).read_text()
    profile = json.loads(re.sub(r"^//.*", "", text, flags=re.MULTILINE))
    change(profile)
    path = folder / "boiler.json"
    path.write_text(json.dumps(profile))
    return path
