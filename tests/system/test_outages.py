"""What becomes of readings while the CSE, the broker or the state folder fails."""

import contextlib
import os
import re
import resource

import pytest
from chaos.proxy import Proxy
from chaos.site import PERIOD

from harness import wait_for

pytest_plugins = ["chaos.fixtures"]

# Root is held to a folder's permissions only without this capability.
AS_A_PLAIN_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def state_of(gateway):
    return gateway.folder / "state"


def dropped(site):
    return site.status()["outbox"]["dropped"]


def logged_count(gateway, what):
    return sum(map(int, re.findall(rf"(\d+) readings? {what}", gateway.log)))


def await_problem(site, pattern):
    site.gateway.wait_for_log(pattern)

    def status_with_it():
        status = site.status()
        return any(re.search(pattern, problem) for problem in status["problems"]) and status

    assert not wait_for(status_with_it, f"status to name /{pattern}/")["healthy"]


def assert_outlasts(site, outage, polls=12):
    """Polling keeps its pace, and every read arrives afterwards, in order, with its own time."""
    first = site.catch_up()
    with outage:
        site.gateway.wait_for_log("readings are kept in the outbox")
        wait_for(lambda: not site.status()["cse"]["up"], "this outage to be noticed")
        last = site.await_reads(polls)
        status = site.status()
        assert status["outbox"]["depth"] >= polls - 1
        assert not status["cse"]["up"]
    assert site.keeps_pace(first, last)
    assert site.missing_since(first) == []
    assert dropped(site) == {"overflowed": 0, "rejected": 0, "lost": 0}


@pytest.mark.parametrize("mode", ["cut", "mute", "failing", "unavailable"])
def test_no_reading_is_lost_to_an_outage_of_the_cse(make_site, cse_proxy, mode):
    """Other gateways lose the start of a mute outage, which they take for delivered."""
    site = make_site()
    assert_outlasts(site, cse_proxy.being(mode))
    site.gateway.wait_for_log("the CSE is working again")
    wait_for(lambda: not any(state_of(site.gateway).glob("outbox*")), "the outbox's file to go")


@pytest.mark.parametrize("mode", ["cut", "mute"])
def test_no_reading_is_lost_to_an_outage_of_the_broker(make_site, own, broker, mode):
    proxy = own(Proxy(broker.port))
    site = make_site(
        binding="mqtt-all", mqtt={"url": f"mqtt://{proxy.address}"}, ae={"url": broker.url}
    )

    @contextlib.contextmanager
    def outage():
        with proxy.being(mode):
            yield
            proxy.switch("cut")  # as the broker does, once the keep-alive has run out

    assert_outlasts(site, outage())


def test_a_reading_whose_confirmation_was_lost_is_not_delivered_twice(make_site, cse_proxy):
    site = make_site()
    assert_outlasts(site, cse_proxy.being("deaf"), polls=3)
    ticks = [update["ticks"] for update in site.heard()]
    assert len(ticks) == len(set(ticks))


def test_the_outbox_survives_kill_9_but_for_its_last_second(make_site, cse_proxy):
    site = make_site()
    first = site.catch_up()
    with cse_proxy.being("cut"):
        last = site.await_reads(25)
        site.gateway.kill()
        killed_after = max(site.reads())
        site.gateway.start(wait=False)
        site.await_reads(3)
    missing = site.missing_since(first)
    assert missing == list(range(killed_after + 1 - len(missing), killed_after + 1))
    assert all(ticks > last - 2 / PERIOD for ticks in missing)  # a second more for a busy disk
    assert site.slaves.writes() == []


def test_an_orderly_stop_in_an_outage_loses_nothing(make_site, cse_proxy):
    site = make_site()
    first = site.catch_up()
    with cse_proxy.being("mute"):
        site.await_reads(4)
        assert site.gateway.stop() == 0
        under_way = max(site.reads())
    site.gateway.start()
    assert site.missing_since(first) in ([], [under_way])


def test_a_full_outbox_drops_the_oldest_and_counts_them_while_polling_goes_on(make_site, cse_proxy):
    """Other gateways stop polling for good once their buffer is full."""
    site = make_site(outbox={"maxReadings": 15})
    first = site.catch_up()
    before = dropped(site)["overflowed"]
    with cse_proxy.being("cut"):
        # A slow start overflows it too, so the line in the log may be an old one.
        wait_for(lambda: dropped(site)["overflowed"] > before, "the outbox to overflow")
        site.gateway.wait_for_log("dropped: the outbox is full")
        full_at = site.await_reads()
        last = site.await_reads(10)
        assert site.status()["outbox"]["depth"] == 15
    assert site.keeps_pace(full_at, last)
    missing = site.missing_since(first)
    assert len(missing) >= 10
    assert missing[0] <= full_at - 15
    assert missing[:10] == list(range(missing[0], missing[0] + 10))
    counted = dropped(site)["overflowed"]
    # Each time, a reading that is being sent may be pushed out and yet arrive.
    assert len(missing) <= counted - before <= len(missing) + 15
    site.gateway.stop()
    assert logged_count(site.gateway, "dropped") == counted


def test_a_healthy_gateway_writes_nothing_to_its_state_folder(make_site, writer):
    site = make_site(lambda gateway: state_of(gateway).mkdir())
    state = state_of(site.gateway)

    # On a busy machine the CSE may stall for over a second, which is an outage. So try again.
    def contents():
        return {path.name: path.stat().st_mtime_ns for path in (state, *state.iterdir())}

    def stays_untouched():
        before = contents()
        assert writer.write(site.control, {"narrow": 7}).status == 2004
        site.await_reads(12)
        return contents() == before and before.keys() <= {state.name, "declarations.fcp"}

    wait_for(stays_untouched, "a spell without a write to the state folder")
    assert len(site.heard()) >= 6


def make_read_only(gateway):
    state_of(gateway).mkdir(mode=0o555)
    gateway.command[:0] = AS_A_PLAIN_USER


def test_a_read_only_state_folder_is_reported_and_memory_serves(make_site, cse_proxy):
    site = make_site(make_read_only)
    await_problem(site, "outbox.db: Permission denied; make stateDir a writable folder")
    assert_outlasts(site, cse_proxy.being("cut"))

    state_of(site.gateway).chmod(0o755)
    site.gateway.wait_for_log("file can be used again", timeout=60)


def test_readings_that_cannot_be_saved_at_a_stop_are_counted(make_site, cse_proxy):
    site = make_site(make_read_only)
    site.catch_up()
    with cse_proxy.being("cut"):
        site.await_reads(5)
        site.gateway.stop()
    assert logged_count(site.gateway, "dropped") >= 4


def test_a_full_state_folder_is_reported_and_memory_serves(make_site, cse_proxy):
    site = make_site()
    room = 20_000  # for the log, and for the outbox's first readings
    resource.prlimit(site.gateway.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    first = site.catch_up()
    with cse_proxy.being("cut"):
        await_problem(site, "outbox.db: .*free space")
        site.await_reads(5)
    assert site.missing_since(first) == []


def test_a_corrupt_state_folder_is_reported_and_its_outbox_is_set_aside(make_site, cse_proxy):
    rubbish = bytes(range(256)) * 64

    def corrupt(gateway):
        for name in ("outbox.db", "learned/counter.json", "cache/counter.json"):
            (state_of(gateway) / name).parent.mkdir(parents=True, exist_ok=True)
            (state_of(gateway) / name).write_bytes(rubbish)

    site = make_site(corrupt)
    await_problem(site, "outbox.db: the file is corrupt")
    site.gateway.wait_for_log("learned/counter.json")
    site.gateway.wait_for_log("cache/counter.json")
    assert (state_of(site.gateway) / "outbox.db.aside1").read_bytes() == rubbish
    assert_outlasts(site, cse_proxy.being("cut"))


def test_a_reading_that_the_cse_will_never_accept_does_not_block_the_rest(make_site, cse_proxy):
    site = make_site()
    first = site.catch_up()
    with cse_proxy.being("cut"):
        bad = site.await_reads(3)
        cse_proxy.refused = b'"ticks":%d,' % bad
        site.await_reads(3)
    assert site.missing_since(first) == [bad]
    assert dropped(site)["rejected"] == 1
    site.gateway.wait_for_log("readings? dropped: .*counter/meter: 4000")


def test_a_slow_cse_gets_merged_readings_of_bounded_age_and_writes_pass(
    make_site, cse_proxy, writer
):
    site = make_site(outbox={"maxLag": "1s"}, cse={"timeout": "10s"})
    # A slow start has readings merged too.
    site.catch_up()
    wait_for(lambda: not site.status()["cse"]["congested"], "the start to be over")
    first = site.catch_up()
    earlier = site.status()["outbox"]["merged"]
    cse_proxy.delay = 3 * PERIOD

    def merges_behind_a_queue():
        outbox = site.status()["outbox"]
        return outbox["merged"] > earlier and outbox["depth"] > 1

    wait_for(merges_behind_a_queue, "readings to be merged", timeout=60)
    assert writer.write(site.control, {"narrow": 7}).status == 2004
    assert site.slaves.get(1, "holdingRegister", 20) == [7]
    # Unmerged, the queue would grow by two readings with each one delivered.
    wait_for(lambda: site.status()["outbox"]["depth"] <= 3, "the queue to shrink", timeout=90)
    last = site.await_reads(10)
    assert site.keeps_pace(first, last)

    cse_proxy.delay = 0
    wait_for(lambda: not site.status()["cse"]["congested"], "the merging to end")
    site.gateway.wait_for_log("merged into newer ones")
    least = site.status()["outbox"]["merged"] - earlier
    missing = site.missing_since(first)
    most = site.status()["outbox"]["merged"]
    assert 0 < least - 3 <= len(missing) <= most  # a few are the control module's
    assert site.subscriber.ae.get(site.control)["narrow"] == 7
    assert dropped(site) == {"overflowed": 0, "rejected": 0, "lost": 0}
