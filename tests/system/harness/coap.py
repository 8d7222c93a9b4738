"""CoAP at the level of datagrams, for faults that a real peer cannot be made to show."""

import itertools
import queue
import select
import socket
import struct
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Self

from .process import LOOPBACK, PATIENCE

CON, NON, ACK, RST = range(4)
GET, POST, PUT, DELETE = range(1, 5)
OBSERVE, LOCATION, PATH, FORMAT, QUERY, ACCEPT, BLOCK2, BLOCK1 = 6, 8, 11, 12, 15, 17, 23, 27
TEXT, LINKS, OPAQUE, SENML_JSON, TLV = 0, 40, 42, 110, 11542

Address = tuple[str, int]


def udp_socket() -> socket.socket:
    result = socket.socket(type=socket.SOCK_DGRAM)
    result.bind((LOOPBACK, 0))
    return result


def _extended(number: int) -> tuple[int, bytes]:
    if number < 13:
        return number, b""
    return (13, bytes([number - 13])) if number < 269 else (14, (number - 269).to_bytes(2))


@dataclass
class Message:
    """A code is a method, or a number such as 205."""

    code: int
    options: list[tuple[int, bytes]] = field(default_factory=list)
    body: bytes = b""
    kind: int = CON
    id: int = 0
    token: bytes = b""

    @staticmethod
    def of(
        code: int,
        path: str = "",
        queries: Iterable[str] = (),
        body: bytes = b"",
        numbers: dict[int, int] | None = None,
    ) -> "Message":
        number = PATH if code < 100 else LOCATION
        options = [(number, part.encode()) for part in path.split("/") if part]
        options += [(QUERY, query.encode()) for query in queries]
        options += [(k, v.to_bytes((v.bit_length() + 7) // 8)) for k, v in (numbers or {}).items()]
        return Message(code, options, body)

    def texts(self, option: int) -> list[str]:
        return [value.decode() for number, value in self.options if number == option]

    def number(self, option: int) -> int | None:
        return next((int.from_bytes(v) for number, v in self.options if number == option), None)

    @property
    def path(self) -> str:
        return "/" + "/".join(self.texts(PATH if self.code < 100 else LOCATION))

    def encode(self) -> bytes:
        first = 0x40 | self.kind << 4 | len(self.token)
        code = self.code // 100 << 5 | self.code % 100
        data, last = struct.pack("!BBH", first, code, self.id) + self.token, 0
        for number, value in sorted(self.options, key=lambda option: option[0]):
            (delta, more), (length, longer) = _extended(number - last), _extended(len(value))
            data += bytes([delta << 4 | length]) + more + longer + value
            last = number
        return data + (b"\xff" + self.body if self.body else b"")

    @staticmethod
    def decode(data: bytes) -> "Message":
        first, code, identifier = struct.unpack_from("!BBH", data)
        at, number, options = 4 + (first & 15), 0, []
        token = data[4:at]
        while at < len(data) and data[at] != 0xFF:
            sizes = [data[at] >> 4, data[at] & 15]
            at += 1
            for index, size in enumerate(sizes):
                if size >= 13:
                    extra = size - 12
                    sizes[index] = int.from_bytes(data[at : at + extra]) + (13, 269)[extra - 1]
                    at += extra
            number += sizes[0]
            options.append((number, data[at : at + sizes[1]]))
            at += sizes[1]
        code = (code >> 5) * 100 + (code & 31)
        return Message(code, options, data[at + 1 :], first >> 4 & 3, identifier, token)


class _Threaded:
    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        for each in self._sockets():
            each.close()

    def _run(self) -> None:
        while not self._stopping.is_set():
            for ready in select.select(self._sockets(), [], [], 0.02)[0]:
                self._receive(ready, *ready.recvfrom(2048))

    def _sockets(self) -> list[socket.socket]:
        raise NotImplementedError

    def _receive(self, at: socket.socket, data: bytes, sender: Address) -> None:
        raise NotImplementedError


class ScriptedPeer(_Threaded):
    """Answers each request with what `answer` gives, and not at all for None.

    It speaks to `port`, or else to whoever spoke to it last. `requests` has every copy of each.
    `others` has the remaining messages, without the repeats of those that it has acknowledged.
    """

    def __init__(self, answer: Callable[[Message], Message | None], port: int = 0) -> None:
        super().__init__()
        self.answer = answer
        self.acknowledgement: int | None = ACK  # or RST or none, for responses and notifications
        self.requests: list[Message] = []
        self.others: queue.Queue[Message] = queue.Queue()
        self.socket = udp_socket()
        self.port = self.socket.getsockname()[1]
        self._remote: Address = (LOOPBACK, port)
        self._ids = itertools.count(1)
        self._acknowledged: set[tuple[Address, bytes]] = set()

    def _sockets(self) -> list[socket.socket]:
        return [self.socket]

    def _receive(self, at: socket.socket, data: bytes, sender: Address) -> None:
        message, self._remote = Message.decode(data), sender
        if not 0 < message.code < 100:
            if message.kind == CON and self.acknowledgement is not None:
                at.sendto(Message(0, kind=self.acknowledgement, id=message.id).encode(), sender)
                if (sender, data) in self._acknowledged:
                    return
                self._acknowledged.add((sender, data))
            self.others.put(message)
            return
        self.requests.append(message)
        if reply := self.answer(message):
            reply.kind, reply.id, reply.token = ACK, message.id, message.token
            at.sendto(reply.encode(), sender)

    def send(self, message: Message) -> None:
        """One that has been sent before keeps its id, and so is a retransmission."""
        message.id = message.id or next(self._ids) % 65535 + 1
        message.token = message.token or message.id.to_bytes(8)
        self.socket.sendto(message.encode(), self._remote)

    def ask(self, request: Message, timeout: float = PATIENCE) -> Message:
        self.send(request)
        while (reply := self.others.get(timeout=timeout)).token != request.token:
            pass
        return reply


class Nat(_Threaded):
    """Carries datagrams between whoever sends to `port`, and `target`, which sees one address.

    While `is_open` is false it carries nothing.
    """

    def __init__(self, target: int) -> None:
        super().__init__()
        self.is_open = True
        self.sizes: list[int] = []  # of what it has carried
        self._target = (LOOPBACK, target)
        self._inner, self._outers = udp_socket(), [udp_socket()]
        self._device: Address | None = None
        self.port = self._inner.getsockname()[1]

    def forget(self) -> None:
        """Drop the mapping. The device's next datagram makes one with another address."""
        self._outers.append(udp_socket())

    def _sockets(self) -> list[socket.socket]:
        return [self._inner, *self._outers]

    def _receive(self, at: socket.socket, data: bytes, sender: Address) -> None:
        if self.is_open and at is self._inner:
            self._device = sender
            self.sizes.append(len(data))
            self._outers[-1].sendto(data, self._target)
        elif self.is_open and at is self._outers[-1] and self._device:
            self.sizes.append(len(data))
            self._inner.sendto(data, self._device)
