"""A TCP proxy on loopback, which makes a real server look cut off, mute, slow or failing."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import Literal, Self

from harness.process import LOOPBACK, free_port

Mode = Literal[
    "open",
    "cut",  # connections are closed
    "mute",  # bytes are taken, and go nowhere
    "deaf",  # requests reach the server, and its answers go nowhere
    "stalled",  # bytes wait, and arrive when it opens again
    "failing",  # each HTTP request gets oneM2M's internal error
    "unavailable",  # each HTTP request gets a web server's 503
]

REFUSALS = {
    "failing": b"HTTP/1.1 500 Internal Server Error\r\nX-M2M-RSC: 5000\r\n",
    "unavailable": b"HTTP/1.1 503 Service Unavailable\r\n",
}
TIMED_OUT = b"HTTP/1.1 504 Gateway Timeout\r\nX-M2M-RSC: 4008\r\n"
BAD_REQUEST = b"HTTP/1.1 400 Bad Request\r\nX-M2M-RSC: 4000\r\n"


def _hang_up(*ends: socket.socket) -> None:
    for end in ends:
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)


class Proxy:
    """`delay` holds each request that many seconds; `on_request` sees it just before it goes.

    While `timed_out` is set, an HTTP request that holds those bytes gets oneM2M's time-out. While
    `unanswered` is, one that holds those reaches the server, and its connection is then closed.
    While `refused` is, one that holds those gets 4000, and likewise 5000 for `failing`.
    """

    def __init__(self, server_port: int) -> None:
        self.port = free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.delay = 0.0
        self.timed_out = b""
        self.refused = b""
        self.failing = b""
        self.unanswered = b""
        self.on_request: Callable[[bytes], None] = lambda _: None
        self._server_port = server_port
        self._mode: Mode = "open"
        self._changed = threading.Condition()
        self._clients: set[socket.socket] = set()
        self._deafened: set[socket.socket] = set()
        self._listener = socket.create_server((LOOPBACK, self.port), backlog=128)
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.switch("cut")
        _hang_up(self._listener)
        self._listener.close()

    def switch(self, mode: Mode) -> None:
        with self._changed:
            self._mode = mode
            self._changed.notify_all()
            if mode == "cut":
                _hang_up(*self._clients)

    @contextlib.contextmanager
    def being(self, mode: Mode) -> Iterator[None]:
        self.switch(mode)
        try:
            yield
        finally:
            self.switch("open")

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, socket.socket() as server:
            with self._changed:
                if self._mode == "cut" or server.connect_ex((LOOPBACK, self._server_port)) != 0:
                    return
                self._clients.add(client)
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=self._answer, args=(server, client), daemon=True)
            answers.start()
            self._ask(client, server)
            answers.join()
            with self._changed:
                self._clients.remove(client)
                self._deafened.discard(client)

    def _receive(self, source: socket.socket) -> Iterator[tuple[bytes, Mode]]:
        while piece := source.recv(65536):
            with self._changed:
                self._changed.wait_for(lambda: self._mode != "stalled")
                mode = self._mode
            yield piece, mode

    # A stream that has lost a piece passes nothing more, as TCP delivers no stream with a hole.
    def _ask(self, client: socket.socket, server: socket.socket) -> None:
        whole = True
        with contextlib.suppress(OSError):
            for piece, mode in self._receive(client):
                refusal = REFUSALS.get(mode)
                if self.timed_out and self.timed_out in piece:
                    refusal = TIMED_OUT
                if self.refused and self.refused in piece:
                    refusal = BAD_REQUEST
                if self.failing and self.failing in piece:
                    refusal = REFUSALS["failing"]
                if refusal:
                    client.sendall(refusal + b"Content-Length: 0\r\nConnection: close\r\n\r\n")
                    break
                if self.unanswered and self.unanswered in piece:
                    self._deafened.add(client)
                whole = whole and mode in ("open", "deaf")
                if whole:
                    time.sleep(self.delay)
                    self.on_request(piece)
                    server.sendall(piece)
        _hang_up(client, server)

    def _answer(self, server: socket.socket, client: socket.socket) -> None:
        whole = True
        with contextlib.suppress(OSError):
            for piece, mode in self._receive(server):
                if client in self._deafened:
                    break
                whole = whole and mode not in ("cut", "mute", "deaf")
                if whole:
                    client.sendall(piece)
        if whole:
            _hang_up(client)
