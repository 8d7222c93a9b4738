"""Debian's browsers, headless and kept to loopback, and a web server for the dashboard."""

import contextlib
import functools
import http.server
import shutil
import threading
from collections.abc import Iterator

from playwright.sync_api import Browser, sync_playwright

from .process import LOOPBACK, ROOT

PROGRAMS = {"chromium": "chromium", "firefox": "firefox-esr"}

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOOPBACK}",
]
FIREFOX_PREFERENCES: dict[str, str | float | bool] = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
}


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64  # a browser asks for many modules at once


@contextlib.contextmanager
def dashboard_site() -> Iterator[str]:
    """Gives its URL."""
    handler = functools.partial(QuietHandler, directory=str(ROOT / "dashboard/www"))
    with Server((LOOPBACK, 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}/"
        finally:
            server.shutdown()


@contextlib.contextmanager
def launch(name: str) -> Iterator[Browser]:
    """`name` is a key of PROGRAMS. Playwright drives an ordinary Firefox by WebDriver BiDi."""
    program = shutil.which(PROGRAMS[name])
    if not program:
        raise RuntimeError(f"the dashboard's tests need Debian's {PROGRAMS[name]}")
    with sync_playwright() as playwright:
        if name == "chromium":
            browser = playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
        else:
            browser = playwright.firefox.launch(
                executable_path=program,
                channel="moz-firefox",
                firefox_user_prefs=FIREFOX_PREFERENCES,
            )
        with contextlib.closing(browser):
            yield browser
