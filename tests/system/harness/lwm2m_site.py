"""The bridge as an LwM2M server, with devices and an OPC UA client. For tests/system/lwm2m/."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from .ae import Json
from .bridge import Bridge
from .coap import ACCEPT, FORMAT, GET, LINKS, NON, OBSERVE, POST, TEXT, TLV, Message, ScriptedPeer
from .leshan import TEST_OBJECTS, LeshanClient
from .process import free_udp_port, wait_for
from .scada import CACHED, Scada, status_of, value_of

LWM2M = "urn:modbus-ipe:lwm2m"
KEY = "000102030405060708090a0b0c0d0e0f"
TEMPERATURE = "pump/3303/0/5700"
BRIGHTNESS = "pump/3311/0/5851"
SENSOR: Json = {"/3303/0/5700": 21.5, "/3303/0/5701": "Cel", "/3303/0/5605": None}
LAMP: Json = {"/3311/0/5850": False, "/3311/0/5851": 40}


class Site:
    """A bridge whose device is called "pump", and a SCADA system.

    `fixtures` gives a fixture by name. `settings` go into the lwm2m section, and `others` are
    further sections.
    """

    def __init__(
        self, fixtures: Callable[[str], Any], secure: bool, others: Json, settings: Json
    ) -> None:
        self._fixtures, self.secure = fixtures, secure
        self.plain_port, self.secure_port = free_udp_port(), free_udp_port()
        self.port = self.secure_port if secure else self.plain_port
        section: Json = {"listen": f"127.0.0.1:{self.plain_port}", "objects": str(TEST_OBJECTS)}
        section["allowUnsecured"] = not secure
        if secure:
            section["listenSecure"] = f"127.0.0.1:{self.secure_port}"
            section["devices"] = [{"endpoint": "pump", "keyFile": "pump.key"}]
        self.bridge: Bridge = fixtures("make_bridge")(
            start=False, lwm2m=section | settings, **others
        )
        (self.bridge.folder / "pump.key").write_text(KEY + "\n")
        self.start()

    def start(self) -> None:
        self.bridge.restart()
        self.scada: Scada = self._fixtures("make_scada")(self.bridge, LWM2M)

    def device(
        self,
        values: Mapping[str, Any] = SENSOR | LAMP,
        *,
        endpoint: str = "pump",
        port: int | None = None,
        secure: bool | None = None,
        **options: Any,
    ) -> LeshanClient:
        scheme = "coaps" if (self.secure if secure is None else secure) else "coap"
        url = f"{scheme}://127.0.0.1:{port or self.port}"
        options.setdefault("key", KEY)
        client = LeshanClient(self._fixtures("leshan"), endpoint, url, values, **options)
        self._fixtures("own")(client)
        return client

    def wait(self, node: str, value: Any = ..., status: str = "Good") -> None:
        """Until the node holds this, without our asking the device."""
        seen: list[Any] = []

        def holds() -> bool:
            held = self.scada.read(node, CACHED)
            seen[:] = [value_of(held), status_of(held)]
            return seen[1] == status and value in (..., seen[0])

        try:
            wait_for(holds)
        except TimeoutError:
            raise TimeoutError(f"{node} is {seen}, and not {[value, status]}") from None

    def wait_for_observations(self, *counts: int) -> None:
        """One count for each device."""

        def current() -> tuple[int, ...]:
            return tuple(each["observations"] for each in self.bridge.status()["lwm2m"]["devices"])

        wait_for(lambda: current() == counts, f"{counts} observations")


class ScriptedDevice(ScriptedPeer):
    """A thermometer and a lamp. `fault` may answer a request instead; False keeps it silent."""

    def __init__(
        self,
        site: Site,
        fault: Callable[[Message], Message | Literal[False] | None] = lambda request: None,
    ) -> None:
        super().__init__(self._answer, site.port)
        self.fault = fault
        self.observation = b""  # the token of the latest

    def _answer(self, request: Message) -> Message | None:
        if (reply := self.fault(request)) is not None:
            return reply or None
        if request.code != GET:
            return Message(204)
        if request.number(ACCEPT) == LINKS:
            return Message(405)
        if request.path.endswith("/3311/0"):
            return Message.of(205, body=bytes.fromhex("e116db28"), numbers={FORMAT: TLV})
        if request.path.endswith("/3303/0"):
            return Message.of(205, body=bytes.fromhex("e4164441ac0000"), numbers={FORMAT: TLV})
        numbers = {FORMAT: TEXT}
        if request.number(OBSERVE) == 0:
            self.observation, numbers[OBSERVE] = request.token, 10
        return Message.of(205, body=b"21.5" if "3303" in request.path else b"40", numbers=numbers)

    def register(
        self, links: str = "</3303/0>", queries: Iterable[str] = ("ep=pump", "lwm2m=1.0")
    ) -> Message:
        return self.ask(Message.of(POST, "/rd", queries, links.encode()))

    def notify(self, number: int, body: bytes, content_format: int = TEXT) -> None:
        message = Message.of(205, body=body, numbers={OBSERVE: number, FORMAT: content_format})
        message.kind, message.token = NON, self.observation
        self.send(message)

    def wait_until_heard(self) -> None:
        """Until the bridge has taken all that we have sent, and our answers to `requests`."""
        for _ in range(2):  # the first may overtake an answer that our thread is about to send
            assert self.ask(Message.of(GET, "/")).code == 404
