"""An ACME plugin that takes up new flexContainer declarations while the CSE runs.

Put it in DIR/plugins/. It follows the *.fcp files of DIR/init/ and DIR/declarations/. Only this
plugin reads the second folder, where several files may declare one type, as those of several
gateways do.

Types and attributes are added and replaced, but never taken away: stored resources, and readings
that are on their way, may still have them.

It reaches into ACME's internals, so it is tested with the release that the project pins.
"""

import functools
import json
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from acmecse.runtime.Configuration import Configuration
from acmecse.runtime.Importer import Importer
from acmecse.runtime.PluginSupport import plugin, start
from acmecse.services import Validator as validation

FOLDERS = ("init", "declarations")
FLEX_CONTAINER_LOOKUPS = ("getFlexContainerAttributesFor", "validateAttributes")


def declare(path: Path) -> None:
    """Takes all of the file's declarations, or raises and takes none."""
    attributes: dict[str, dict[str, Any]] = {}
    classes = {}
    for entry in json.loads(path.read_text()):
        name = entry["type"]
        policies = attributes.setdefault(name, {})
        for attribute in entry.get("attributes", ()):
            policy = Importer()._parseAttribute(attribute, str(path), name, checkListType=False)
            if not policy:
                raise ValueError(f"an attribute of {name} is malformed")
            policies[policy.sname] = policy
        if entry.get("cnd"):
            classes[name] = (entry["cnd"], entry.get("lname"))
    # Other threads are reading the old tables, so each gets a new one.
    for name, policies in attributes.items():
        known = validation.flexContainerAttributes.get(name, {})
        validation.flexContainerAttributes[name] = {**known, **policies}
    validation.flexContainerSpecializations.update(classes)


@plugin
class LiveDeclarations:
    """Looks at the files whenever ACME is about to use a declaration.

    A timer would let the gateway's first request after a reload come too early.
    """

    @start
    def start(self) -> None:
        self.lock = threading.Lock()
        self.versions: dict[Path, tuple[int, int, int]] = {}
        for name in FLEX_CONTAINER_LOOKUPS:
            method = getattr(validation.Validator, name)
            setattr(validation.Validator, name, self.refreshing(method))

    def refreshing(self, method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with self.lock:
                for folder in FOLDERS:
                    for path in sorted(Path(Configuration.baseDirectory, folder).glob("*.fcp")):
                        self.refresh(path)
            return method(*arguments, **keywords)

        return call

    def refresh(self, path: Path) -> None:
        try:
            status = path.stat()
        except OSError:  # a link to the file of a gateway that has not started yet
            return
        version = (status.st_ino, status.st_mtime_ns, status.st_size)
        if self.versions.get(path) == version:
            return
        self.versions[path] = version
        try:
            declare(path)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            # ACME's own log does not reach the journal when it runs headless.
            print(
                f"{path} was not taken up, and the earlier declarations stay: {error!r}; "
                "write it again with: modbus-ipe export acme",
                file=sys.stderr,
            )
