"""No module, writer or slow CSE holds up another."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import device, profile_path, wait_for
from harness.ae import taken_at

pytest_plugins = ["chaos.fixtures"]

ROUND_TRIP = 0.2


def test_twenty_modules_stay_fresh_on_a_distant_cse(
    make_simulator, make_gateway, cse, cse_proxy, viewer
):
    """One request at a time would deliver five readings a second, of the ten."""
    numbers = range(1, 11)
    slaves = make_simulator(dict.fromkeys(numbers, "counter"), transport="tcp")
    for number in numbers:
        slaves.count(number, "meter/ticks")
        slaves.count(number, "control/ticks")
    path = slaves.folder / "counter.json"
    path.write_text(Path(profile_path("counter")).read_text().replace("500ms", "2s"))
    cse_proxy.delay = ROUND_TRIP
    gateway = make_gateway(
        [slaves.bus(*(device(f"counter{n}", n, path, timeout="5s") for n in numbers))],
        cse={"url": f"http://{cse_proxy.address}/{cse.base}"},
        outbox={"maxLag": "1d"},
        wait=False,
    )
    gateway.wait_for_log("ready", timeout=90)
    modules = [gateway.path(f"counter{n}", name) for n in numbers for name in ("meter", "control")]

    def is_fresh(module):
        asked_at, shown = time.time(), viewer.get(module)
        return "dgt" in shown and asked_at - taken_at(shown) < 6

    wait_for(lambda: all(map(is_fresh, modules)), "every module to show a fresh value", timeout=90)
    outbox = gateway.status()["outbox"]
    assert (outbox["merged"], sum(outbox["dropped"].values())) == (0, 0)


@pytest.mark.parametrize("parallel", [1, None])
def test_overlapping_writers_cost_another_module_no_reading(make_site, cse_proxy, writer, parallel):
    site = make_site(cse={"parallel": parallel} if parallel else {})
    writer.key(site.control)
    cse_proxy.delay = 0.02
    first = site.catch_up()
    over = threading.Event()

    def write(start):
        values = iter(range(start, 60000, 4))
        while not over.is_set():
            assert writer.write(site.control, {"narrow": next(values)}).ok

    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(write, start) for start in range(4)]
        try:
            last = site.await_reads(14)
            site.subscriber.wait_for_values(site.meter, {"ticks": last}, timeout=10)
        finally:
            over.set()
    for job in jobs:
        job.result()
    assert site.missing_since(first) == []
    writer.wait_for_values(site.control, {"narrow": site.slaves.get(1, "holdingRegister", 20)[0]})


def test_a_resource_that_always_times_out_is_named_and_the_others_go_on(
    make_site, cse_proxy, viewer
):
    site = make_site()
    first = site.catch_up()
    cse_proxy.timed_out = b"/counter/meter"
    site.gateway.wait_for_log("warning: readings of counter/meter are kept.*4008")
    for value in (5, 6):
        site.slaves.set(1, "holdingRegister", 21, value)
        viewer.wait_for_values(site.control, {"locked": value})
    status = site.status()
    [problem] = status["problems"]
    assert ("counter/meter" in problem, status["cse"]["up"]) == (True, True)
    assert "counter/meter" in site.gateway.run("status").stdout

    cse_proxy.timed_out = b""
    assert site.missing_since(first) == []
    wait_for(lambda: site.status()["healthy"], "a clean bill of health")
    assert site.gateway.log.count("warning") == 1


def test_polling_starts_while_the_cse_has_yet_to_answer(make_site, cse_proxy):
    site = make_site(start=False, cse={"timeout": "1min"})
    with cse_proxy.being("mute"):
        site.gateway.start(wait=False)
        site.await_reads(3)
        assert site.status()["uptime"] < 5
        assert site.gateway.stop() == 0
