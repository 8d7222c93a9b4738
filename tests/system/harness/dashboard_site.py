"""A web server for the dashboard's files."""

import contextlib
import functools
import http.server
import threading
from collections.abc import Iterator

from .process import LOOPBACK, ROOT


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64  # a browser asks for many modules at once


@contextlib.contextmanager
def dashboard_site(port: int = 0) -> Iterator[str]:
    """Gives its URL."""
    handler = functools.partial(QuietHandler, directory=str(ROOT / "dashboard/www"))
    with Server((LOOPBACK, port), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}/"
        finally:
            server.shutdown()
