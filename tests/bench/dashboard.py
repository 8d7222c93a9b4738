"""The dashboard with 200 devices: how soon it shows values, and whether it stays responsive.

Headless Chromium opens the overview of 200 devices, each with one module of four points. The values
on the first page change every second. "The CSE's answer" is its answer to the discovery of the
devices, which the page cannot hurry. A task is one stretch of work on the page's main thread, as
the browser reports it; it reports none shorter than 50 ms. At the end the gateway is killed, with
the default heartbeat.
"""

import time
from collections.abc import Iterator

from playwright.sync_api import Page

from harness import device, wait_for
from harness.browser import launch
from harness.dashboard_site import dashboard_site
from harness.process import PATIENCE

from .results import Row, Table
from .scale import metric
from .stage import WRITER, Stage, register_bank

DEVICES = 200
ON_A_PAGE = 12
FIRST_VALUES_LIMIT = 2000  # milliseconds, as are the others
RESPONSE_LIMIT = 200
STALE_LIMIT = 15_000

# Notes when things first happen, in milliseconds from the start of the navigation.
OBSERVER = f"""
window.seen = {{ task: 0, key: 0 }};
const note = (name) => (seen[name] ??= performance.now());
const noteWhenDrawn = (name) => requestAnimationFrame(() => setTimeout(() => note(name)));
window.SharedWorker = class extends SharedWorker {{
  constructor(...parameters) {{
    super(...parameters);
    const receive = ({{ data }}) => data.kind === "discovery" && note("answer");
    this.port.addEventListener("message", receive);
  }}
}};
new MutationObserver(() => {{
  const filled = document.querySelectorAll("article .tile:first-child .value:not([data-kind])");
  if (filled.length > 0) noteWhenDrawn("first");
  if (filled.length === {ON_A_PAGE}) noteWhenDrawn("page");
  if (document.querySelector(".heading")?.textContent.includes("{DEVICES} online")) note("all");
}}).observe(document, {{ subtree: true, childList: true }});
for (const [name, type] of [["task", "longtask"], ["key", "event"]]) {{
  new PerformanceObserver((list) => {{
    for (const {{ duration }} of list.getEntries()) seen[name] = Math.max(seen[name], duration);
  }}).observe({{ type, durationThreshold: 16 }});
}}
"""


def limited(what: str, value: float, limit: int, reference: float | None = None) -> Row:
    name = "" if reference is None else "the CSE's answer"
    return Row(what, value, "ms", reference, name, f"at most {limit:,}", value <= limit)


def use(page: Page) -> None:
    page.get_by_role("button", name="Next").click()
    page.get_by_role("searchbox").press_sequentially("d19 p2", delay=150)
    page.get_by_role("region", name="Points found").get_by_role("link").first.click()
    page.get_by_role("link", name="All devices").click()
    page.get_by_role("searchbox").clear()


def measure(stage: Stage) -> Iterator[Table]:
    profile = stage.profile("bank", register_bank(4, "1s"))
    ids = range(1, DEVICES + 1)
    cse = stage.cse([profile], settings={"http.cors": {"enable": "true"}})
    line = stage.simulator(
        dict.fromkeys(ids, profile), transport="tcp", turnaround="0ms", log_frames=False
    )
    bus = line.bus(*(device(f"d{n}", n, profile) for n in ids))
    gateway = stage.gateway(cse, [bus], wait=False)
    gateway.wait_for_log(r"\bready\b", timeout=10 * PATIENCE)
    wait_for(lambda: not metric(gateway, "outbox_depth"), "the first readings", 10 * PATIENCE)
    for slave in ids[:ON_A_PAGE]:
        line.count(slave, "m0/p0")

    url = stage.enter_context(dashboard_site())
    page = stage.enter_context(launch("chromium")).new_page()
    page.set_default_timeout(4 * PATIENCE * 1000)
    page.add_init_script(OBSERVER)
    page.goto(f"{url}?cse={cse.url}&originator={WRITER}")
    page.wait_for_function("() => seen.all && seen.page")
    use(page)
    killed = time.monotonic()
    gateway.kill()
    page.get_by_role("alert").get_by_text("has been silent").wait_for()
    marked = 1000 * (time.monotonic() - killed)

    seen = page.evaluate("seen")
    answer = seen["answer"]
    yield Table(
        f"{DEVICES} devices in Chromium",
        [
            Row("From opening the page to the CSE's answer", answer, "ms"),
            limited(
                "From then to the first values", seen["first"] - answer, FIRST_VALUES_LIMIT, answer
            ),
            Row(f"From then to those of all {ON_A_PAGE} on the page", seen["page"] - answer, "ms"),
            Row("From then until every device can be searched", seen["all"] - answer, "ms"),
            limited("Longest task, while loading and in use", seen["task"], RESPONSE_LIMIT),
            limited("Longest wait from a key or click to its frame", seen["key"], RESPONSE_LIMIT),
            limited("From killing the gateway to the alarm", marked, STALE_LIMIT),
        ],
    )
