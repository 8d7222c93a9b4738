"""A simulated LwM2M thermometer, for the demo, which runs without Java. As a module, it is that
process.
"""

import contextlib
import itertools
import math
import queue
import struct
import sys
import time
from pathlib import Path

from .coap import ACCEPT, FORMAT, GET, LINKS, NON, OBSERVE, POST, TEXT, TLV, Message, ScriptedPeer
from .process import Process

TEMPERATURE = "/3303/0/5700"
UPDATE_EVERY = 10  # seconds


class Thermometer(Process):
    """It registers as "thermometer" with the server on `port`, whenever that is up."""

    def __init__(self, folder: Path, port: int) -> None:
        super().__init__("thermometer", folder, [sys.executable, "-m", __name__, str(port)])
        self.environment["PYTHONPATH"] = str(Path(__file__).parents[1])


def _temperature() -> float:
    return round(84 + 8 * math.sin(time.time() / 20)) / 4


def _run(port: int) -> None:
    numbers = itertools.count()
    tokens: list[bytes] = []  # of the one observation

    def reading(observed: bool) -> Message:
        options = {FORMAT: TEXT} | ({OBSERVE: next(numbers)} if observed else {})
        return Message.of(205, body=str(_temperature()).encode(), numbers=options)

    def answer(request: Message) -> Message:
        if request.code != GET:
            return Message(204 if request.path == "/3303/0" else 404)  # the former for attributes
        if request.path == TEMPERATURE:
            observed = request.number(OBSERVE) == 0
            tokens[:] = [request.token] if observed else tokens
            return reading(observed)
        if request.path == "/3303/0/5701":
            return Message.of(205, body=b"Cel", numbers={FORMAT: TEXT})
        if request.path != "/3303/0":
            return Message(404)
        if request.number(ACCEPT) == LINKS:
            return Message.of(205, body=b"</3303/0/5700>,</3303/0/5701>", numbers={FORMAT: LINKS})
        body = b"\xe4\x16\x44" + struct.pack("!f", _temperature()) + b"\xe3\x16\x45Cel"
        return Message.of(205, body=body, numbers={FORMAT: TLV})

    register = ("/rd", ["ep=thermometer", "lt=60", "lwm2m=1.0"], b"</3303/0>")
    with ScriptedPeer(answer, port) as peer:
        location = ""
        for second in itertools.count():
            if not location or second % UPDATE_EVERY == 0:
                request = Message.of(POST, location) if location else Message.of(POST, *register)
                with contextlib.suppress(queue.Empty):
                    reply = peer.ask(request, timeout=1)
                    location = {201: reply.path, 204: location}.get(reply.code, "")
            for token in tokens:
                notification = reading(True)
                notification.kind, notification.token = NON, token
                peer.send(notification)
            time.sleep(1)


if __name__ == "__main__":
    _run(int(sys.argv[1]))
