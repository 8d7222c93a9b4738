"""Seeded faults and writers. The seed fixes what is done, though not how it interleaves."""

import contextlib
import itertools
import random
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPException

from harness import Process, wait_for

from .counter import WRITABLE
from .plant import (
    CSE_PATIENCE,
    ROUGH,
    SLAVE_IDS,
    VIEWER,
    WRITERS,
    Attempt,
    Plant,
    start_amid_clients,
)
from .proxy import Mode, Proxy

# The outbox keeps a reading in memory for 1 s. The rest is for a slow disk on a busy machine.
KILL_FORFEITS = 3.0
STOP_FORFEITS = 0.5  # the read that is under way
LONGEST_FAULT = 2 * CSE_PATIENCE
SLAVE_FAULTS = ("silent", "unanswered", "exception", "busy", "bad-crc", "cut", "wrong-echo")
LINE_NOISE = ("noise-before", "noise-after", "foreign", "foreign-first", "late")

Fault = Callable[[], contextlib.AbstractContextManager[object]]


@contextlib.contextmanager
def frozen(process: Process) -> Iterator[None]:
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def down(process: Process, start: Callable[[], object]) -> Iterator[None]:
    process.kill()
    yield
    start()


class Storm:
    def __init__(self, plant: Plant, seed: int) -> None:
        self.plant = plant
        self._seed = seed
        self._rounds = itertools.count()
        self._values = itertools.count(100)
        self._over = threading.Event()
        self._gateway_exists = threading.Lock()
        self._gateway_stalls: list[tuple[float, float]] = []

    def run(self, seconds: float, end: Collection[str] = ()) -> None:
        """Let a write succeed, then make trouble. All is mended when it returns.

        `end` may name "cse" and "gateway". Their restarts would mend what lesser faults left wrong.
        """
        name = f"{self._seed}/{next(self._rounds)}"
        before = len(self.plant.record.attempts)
        self._over.clear()
        with ThreadPoolExecutor(16) as pool:
            jobs = [
                pool.submit(self._write, random.Random(f"{name}/{number}"), originator)
                for number, originator in enumerate((*WRITERS, *WRITERS, VIEWER))
            ]
            try:
                self._await_good_write(before)
                for target, faults in self._faults(end).items():
                    dice = random.Random(f"{name}/{target}")
                    jobs.append(pool.submit(self._disturb, dice, target, faults))
                time.sleep(seconds)
            finally:
                self._over.set()
        for job in jobs:
            job.result()

    def _await_good_write(self, first: int) -> None:
        attempts = self.plant.record.attempts
        try:
            wait_for(lambda: any(a.status == 2004 for a in attempts[first:]), "a good write")
        except TimeoutError as error:
            error.add_note(f"Their statuses were {[a.status for a in attempts[first:]]}.")
            error.add_note("\n".join(self.plant.gateway.log.splitlines()[-40:]))
            raise

    def burst(self, writes: int) -> None:
        """Have so many writes wait at once for a slave that obeys without answering."""
        with self._slave_fault(ROUGH, "unanswered", on="write"), ThreadPoolExecutor(writes) as pool:
            jobs = [
                pool.submit(self._attempt, WRITERS[0], ROUGH[0], ["wide"]) for _ in range(writes)
            ]
        for job in jobs:
            job.result()

    @contextlib.contextmanager
    def local_trouble(self) -> Iterator[list[str]]:
        """Trouble that lasts, but leaves the steady device alone. Gives its victims' names."""
        plant = self.plant
        victims = [ROUGH[0]]
        if plant.binding != "mqtt-all":
            victims.append(f"{ROUGH[1]}/meter")
            plant.request_proxy.timed_out = f"/{victims[1]}".encode()
        with self._slave_fault(ROUGH[:1], "silent"):
            self._attempt(WRITERS[0], ROUGH[0], ["wide"])
            yield victims
        plant.request_proxy.timed_out = b""

    def _faults(self, end: Collection[str]) -> dict[str, dict[str, Fault]]:
        """Each target has one fault at a time, whatever the others have."""
        plant = self.plant

        def modes(label: str, proxy: Proxy, *names: Mode) -> dict[str, Fault]:
            return {f"{label} {name}": partial(proxy.being, name) for name in names}

        cse: dict[str, Fault] = {"frozen": partial(frozen, plant.cse)}
        if "cse" in end:
            cse = {"killed": partial(down, plant.cse, partial(start_amid_clients, plant.cse))}
        network = modes("notifications", plant.notification_proxy, "cut", "stalled")
        if plant.binding != "mqtt-all":
            network |= modes(
                "requests", plant.request_proxy, "cut", "mute", "deaf", "stalled", "failing"
            )
        else:
            network["answers lost"] = self._answers_lost
        if plant.binding != "http":
            network["broker killed"] = partial(down, plant.broker, plant.broker.start)
            network["broker frozen"] = partial(frozen, plant.broker)
        gateway: dict[str, Fault] = {"frozen": self._gateway_frozen}
        if "gateway" in end:
            gateway["killed"] = partial(self._gateway_ended, signal.SIGKILL, KILL_FORFEITS)
            gateway["stopped"] = partial(self._gateway_ended, signal.SIGTERM, STOP_FORFEITS)
        line: dict[str, Fault] = {"unplugged": self._unplugged}
        for kind in SLAVE_FAULTS:
            line[f"{kind} on writes"] = partial(self._slave_fault, ROUGH, kind, on="write")
        for name, kind in zip(itertools.cycle(ROUGH), (*SLAVE_FAULTS, *LINE_NOISE)):
            line[f"{name} {kind}"] = partial(self._slave_fault, [name], kind)
        return {
            "cse": cse,
            "network": network,
            "latency": {"added": self._latency},
            "gateway": gateway,
            "reload": {"of the rough devices": self._reloaded},
            "line": line,
        }

    def _disturb(self, dice: random.Random, target: str, faults: dict[str, Fault]) -> None:
        rest, length = {
            "cse": (12.0, LONGEST_FAULT),
            "gateway": (8.0, LONGEST_FAULT),
            "network": (5.0, LONGEST_FAULT),
            "latency": (4.0, LONGEST_FAULT),
            "reload": (5.0, 0.1),
            "line": (0.5, 1.5),
        }[target]
        for name in itertools.cycle(dice.sample(sorted(faults), len(faults))):
            if self._over.wait(dice.uniform(0, rest)):
                return
            began = time.monotonic()
            with faults[name]():
                time.sleep(dice.triangular(0, length, length))
            self.plant.record.faults.append((began, time.monotonic(), f"{target}: {name}"))

    @contextlib.contextmanager
    def _gateway_frozen(self) -> Iterator[None]:
        began = time.monotonic()
        with frozen(self.plant.gateway):
            yield
        self._gateway_stalls.append((began, time.monotonic()))

    @contextlib.contextmanager
    def _gateway_ended(self, number: int, forfeit: float) -> Iterator[None]:
        gateway = self.plant.gateway
        since = time.monotonic() - forfeit
        for began, ended in reversed(self._gateway_stalls):
            if ended > since:  # it could save nothing while it was frozen
                since -= ended - began
        with self._gateway_exists:
            gateway.stop(number)
            self.plant.record.forfeits.append((since, time.monotonic()))
            yield
            gateway.start(wait=False).wait_for_log("starting as")

    @contextlib.contextmanager
    def _reloaded(self) -> Iterator[None]:
        """A new time-out has the devices replaced."""
        gateway = self.plant.gateway
        with self._gateway_exists:
            for entry in gateway.config["buses"][-1]["devices"]:
                entry["timeout"] = "151ms" if entry["timeout"] == "150ms" else "150ms"
            gateway.reload()
        yield

    @contextlib.contextmanager
    def _answers_lost(self) -> Iterator[None]:
        proxy = self.plant.request_proxy
        with proxy.being("deaf"):
            yield
            proxy.switch("cut")  # as the broker does, once the keep-alive has run out

    @contextlib.contextmanager
    def _latency(self) -> Iterator[None]:
        # The proxy delays each piece in turn, and MQTT has all requests on one connection.
        self.plant.request_proxy.delay = 0.01 if self.plant.binding == "mqtt-all" else 0.2
        yield
        self.plant.request_proxy.delay = 0

    @contextlib.contextmanager
    def _unplugged(self) -> Iterator[None]:
        self.plant.rough_line.send("unplug")
        yield
        self.plant.rough_line.send("replug")

    @contextlib.contextmanager
    def _slave_fault(self, names: Sequence[str], kind: str, **settings: str) -> Iterator[None]:
        if kind == "late":
            settings["delay"] = "250ms"
        for name in names:
            self.plant.rough_line.fault(SLAVE_IDS[name], kind, **settings)
        yield
        for name in names:
            self.plant.rough_line.clear_faults(SLAVE_IDS[name])

    def _write(self, dice: random.Random, originator: str) -> None:
        choices: Sequence[Sequence[str]] = (["narrow"], ["wide"], WRITABLE, ["narrow", "locked"])
        while not self._over.wait(dice.uniform(0, 1.5)):
            (points,) = dice.choices(choices, weights=(3, 3, 3, 1))
            self._attempt(originator, dice.choice(ROUGH), points)

    def _attempt(self, originator: str, name: str, points: Sequence[str]) -> None:
        values = {point: next(self._values) for point in points}
        path = self.plant.gateway.path(name, "control")
        body = {"mb:counter.control": values}
        began = time.monotonic()
        status = 0
        with contextlib.suppress(OSError, HTTPException):
            status = self.plant.client(originator).update(path, body).status
        attempt = Attempt(originator, name, values, began, time.monotonic(), status)
        self.plant.record.attempts.append(attempt)
