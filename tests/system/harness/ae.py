"""A plain oneM2M client over HTTP, as an outside program would be."""

import http.client
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from .process import PATIENCE, wait_for

Json = dict[str, Any]

TYPE_AE = 2
TYPE_SUBSCRIPTION = 23
TYPE_FLEX_CONTAINER = 28
ALREADY_REGISTERED = 4117


@dataclass(frozen=True)
class Response:
    status: int  # the oneM2M response status code
    text: str

    @property
    def ok(self) -> bool:
        return 2000 <= self.status < 3000

    @property
    def key(self) -> str:
        """What wraps the content, such as "cod:bat"."""
        return str(next(iter(json.loads(self.text))))

    @property
    def content(self) -> Any:
        """The content without its wrapper. Raises unless the request succeeded."""
        if not self.ok:
            raise RuntimeError(f"the CSE answered {self.status}: {self.text}")
        return json.loads(self.text)[self.key]


def taken_at(update: Json) -> float:
    """Its dgt, to compare with time.time()."""
    return datetime.strptime(update["dgt"], "%Y%m%dT%H%M%S,%f").replace(tzinfo=UTC).timestamp()


class Ae:
    """A path starts below the CSEBase, or with "/" for an SP-relative one (/id-mn/cse-mn/...)."""

    def __init__(self, cse_url: str, originator: str) -> None:
        self.cse_url = cse_url
        self.originator = originator
        self._keys: dict[str, str] = {}

    def request(
        self, method: str, path: str, body: Json | str | None = None, resource_type: int = 0
    ) -> Response:
        """A body that is text is sent as it is."""
        url = urlsplit(self.cse_url)
        below = f"{url.path}/{path}".rstrip("/").replace("/?", "?")
        target = f"/~{path}" if path.startswith("/") else below
        headers = {
            "X-M2M-Origin": self.originator,
            "X-M2M-RI": uuid.uuid4().hex,
            "X-M2M-RVI": "4",
            "Accept": "application/json",
        }
        if body is not None:
            suffix = f";ty={resource_type}" if resource_type else ""
            headers["Content-Type"] = f"application/json{suffix}"
        text = json.dumps(body) if isinstance(body, dict) else body
        connection = http.client.HTTPConnection(url.netloc, timeout=PATIENCE)
        try:
            connection.request(method, target, text.encode() if text else None, headers)
            reply = connection.getresponse()
            return Response(int(reply.getheader("X-M2M-RSC", "0")), reply.read().decode())
        finally:
            connection.close()

    def create(self, parent: str, resource_type: int, body: Json) -> Response:
        return self.request("POST", parent, body, resource_type)

    def retrieve(self, path: str) -> Response:
        return self.request("GET", path)

    def update(self, path: str, body: Json | str) -> Response:
        return self.request("PUT", path, body)

    def delete(self, path: str) -> Response:
        return self.request("DELETE", path)

    def register(self) -> None:
        """Does nothing if it is registered already."""
        ae = {"rn": self.originator, "api": "Nmodbus-ipe.client", "rr": False, "srv": ["4"]}
        response = self.create("", TYPE_AE, {"m2m:ae": ae})
        if not response.ok and response.status != ALREADY_REGISTERED:
            raise RuntimeError(f"{self.originator} cannot register: {response}")

    def get(self, path: str) -> Json:
        """A resource's attributes; none while it does not exist or may not be read."""
        response = self.retrieve(path)
        return response.content if response.ok else {}

    def key(self, path: str) -> str:
        """The key that wraps a resource, once it exists and this AE may read it."""
        if path not in self._keys:
            wait_for(lambda: self.retrieve(path).ok, f"{self.originator} to see {path}")
            self._keys[path] = self.retrieve(path).key
        return self._keys[path]

    def write(self, path: str, attributes: Mapping[str, Any]) -> Response:
        """Update a resource without having to know its key."""
        return self.update(path, {self.key(path): dict(attributes)})

    def discover(self, path: str, query: str) -> list[str]:
        """The addresses of what matches a filter such as "ty=28"."""
        return list(self.retrieve(f"{path}?fu=1&{query}").content)

    def wait_for_values(
        self, path: str, expected: Mapping[str, Any], timeout: float = PATIENCE
    ) -> Json:
        """Return the resource once it has these attributes. None stands for an absent one."""
        seen: Json = {}

        def matches() -> bool:
            nonlocal seen
            seen = self.get(path)
            return bool(seen) and all(seen.get(key) == expected[key] for key in expected)

        try:
            wait_for(matches, timeout=timeout)
        except TimeoutError:
            raise TimeoutError(f"{path} never showed {dict(expected)}; it has {seen}") from None
        return seen
