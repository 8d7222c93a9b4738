"""ACME, configured from the files that we ship."""

import configparser
import shutil
import signal
import sys
from collections.abc import Mapping
from pathlib import Path

from .ae import Ae
from .broker import Broker
from .process import LOOPBACK, ROOT, Process, free_port, wait_for

Settings = Mapping[str, Mapping[str, object]]


class Cse(Process):
    """An MN-CSE or IN-CSE (`kind` "mn" or "in"), whose `label` gives /id-LABEL and cse-LABEL.

    `declarations` is the output of `export acme`. A `persistent` one keeps its resources across a
    restart. A `live` one has the plugin that takes up declarations while it runs, and one without
    `plugins` is ACME as its makers ship it. `settings` replaces keys of acme.ini, by section.
    """

    def __init__(
        self,
        folder: Path,
        declarations: str = "",
        *,
        kind: str = "mn",
        label: str = "",
        port: int = 0,
        persistent: bool = False,
        live: bool = False,
        plugins: bool = True,
        broker: Broker | None = None,
        registrar: "Cse | None" = None,
        settings: Settings | None = None,
    ) -> None:
        launcher = str(Path(__file__).with_name("acme_on_loopback.py"))
        command = [sys.executable, "-P", launcher, "-dir", str(folder), "--headless"]
        super().__init__("acme", folder, command)
        self.id = f"id-{label or kind}"
        self.base = f"cse-{label or kind}"
        self.port = port or free_port()
        self.url = f"http://{LOOPBACK}:{self.port}/{self.base}"
        self.broker = broker
        self.registrar = registrar
        self.admin = Ae(self.url, "CAdmin")
        self.environment["COLUMNS"] = "250"
        self._write_ini(kind, persistent, settings or {})
        self.declare(declarations)
        (folder / "plugins").mkdir(exist_ok=True)
        if plugins:
            shutil.copy(ROOT / "deploy/cse/overlapping_updates.py", folder / "plugins")
        if live:
            (folder / "declarations").mkdir(exist_ok=True)
            shutil.copy(ROOT / "deploy/cse/live_declarations.py", folder / "plugins")

    def _write_ini(self, kind: str, persistent: bool, settings: Settings) -> None:
        ini = configparser.ConfigParser(interpolation=None)
        ini.optionxform = str  # type: ignore[assignment, method-assign]
        ini.read_string((ROOT / "deploy/cse" / f"{kind}.ini").read_text())
        basic = ini["basic.config"]
        basic.update(cseID=self.id, cseName=self.base, httpPort=str(self.port))
        basic["databaseType"] = "tinydb" if persistent else "memory"
        if self.registrar:
            basic.update(
                registrarCseHost=LOOPBACK,
                registrarCsePort=str(self.registrar.port),
                registrarCseID=self.registrar.id,
                registrarCseName=self.registrar.base,
            )
        if self.broker:
            ini.read_dict({"mqtt": {"enable": "true", "port": self.broker.port}})
        ini.read_dict(settings)
        with (self.folder / "acme.ini").open("w") as file:
            ini.write(file)

    def declare(self, declarations: str) -> None:
        """Takes effect at the next start, unless the CSE is live."""
        (self.folder / "init").mkdir(exist_ok=True)
        (self.folder / "init/modbus-ipe.fcp").write_text(declarations or "[]")

    def follow(self, state_folder: Path) -> None:
        """Has a live CSE use the declarations that a gateway keeps, as the installed one does."""
        link = self.folder / "declarations" / f"{state_folder.parent.name}.fcp"
        link.unlink(missing_ok=True)
        link.symlink_to(state_folder / "declarations.fcp")

    def wait_until_ready(self) -> None:
        self.wait_for_log("CSE started", timeout=120)
        if registrar := self.registrar:
            wait_for(lambda: registrar.admin.retrieve(self.id).ok, f"{self.id} to register")

    def stop(self, number: int = signal.SIGINT) -> int | None:
        """Only after SIGINT does ACME save its database."""
        return super().stop(number)

    def __exit__(self, *_: object) -> None:
        self.kill()  # an orderly stop takes seconds

    def ae(self, originator: str) -> Ae:
        """A client that is registered here."""
        client = Ae(self.url, originator)
        client.register()
        return client
