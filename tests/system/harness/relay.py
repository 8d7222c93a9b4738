"""What may stand between the gateway and its CSE: a slow network, or a reverse proxy."""

import contextlib
import select
import socket
import socketserver
import ssl
import threading
from typing import Self

from .process import LOOPBACK, PATIENCE, wait_for


class Relay:
    """Carries connections from its own `port` to `target`, and with `tls` ends their TLS.

    `swap` is some bytes, and as many to put in their place in each request. While `lose` is set, a
    request that holds it ends its connection instead. `sent` has all that went to the target.
    """

    def __init__(
        self, target: int, tls: ssl.SSLContext | None = None, swap: tuple[bytes, bytes] = (b"", b"")
    ) -> None:
        self.lose = b""
        self.hold_at = b""  # a request that has this is held, with all after it, until release()
        self.sent = bytearray()
        self._swap = swap
        self._target = target
        self._tls = tls
        self._open = threading.Event()
        self._open.set()
        self._holding = False
        self._server = socketserver.ThreadingTCPServer((LOOPBACK, 0), self._serve)  # type: ignore[arg-type]
        self._server.daemon_threads = True
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, client: socket.socket, *_: object) -> None:
        with (
            contextlib.suppress(OSError),
            self._tls.wrap_socket(client, server_side=True) if self._tls else client as outer,
            socket.create_connection((LOOPBACK, self._target)) as inner,
        ):
            while ready := select.select([outer, inner], [], [], PATIENCE)[0]:
                if not (data := ready[0].recv(65536)):
                    return
                if ready[0] is outer and self.hold_at and self.hold_at in data:
                    self._open.clear()
                if ready[0] is outer and not self._open.is_set():
                    self._holding = True
                    self._open.wait()
                if ready[0] is inner:
                    outer.sendall(data)
                elif self.lose and self.lose in data:
                    return
                else:
                    self.sent += data
                    inner.sendall(data.replace(*self._swap))

    def hold(self, wait: bool = True) -> None:
        """Keep requests back from now on, and with `wait` return once one is waiting."""
        self._holding = False
        self._open.clear()
        if wait:
            self.wait_until_holding()

    def wait_until_holding(self) -> None:
        wait_for(lambda: self._holding, "a request to hold")

    def release(self) -> None:
        self.hold_at = b""
        self._open.set()
