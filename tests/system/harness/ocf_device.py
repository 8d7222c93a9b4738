"""An unsecured OCF device on aiocoap. It answers as IoTivity-lite was seen to: maps and arrays of
indefinite length, strict types, and the version option on every reply.

`python -m harness.ocf_device PORT...` runs the paper's bulb on each port. So does Bulbs.
"""

import asyncio
import functools
import signal
import socket
import sys
import threading
import uuid
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import aiocoap
import cbor2
from aiocoap import Code, Message
from aiocoap.optiontypes import OpaqueOption
from aiocoap.resource import ObservableResource, Site

from .process import PATIENCE, Process, free_port

OCF = "urn:modbus-ipe:ocf"
HOST = "127.0.0.2"  # free_port() holds the UDP port on 127.0.0.1, which keeps others off it
GROUP = "224.0.1.187"
OCF_CBOR = 10000
ACCEPT_VERSION, CONTENT_VERSION, VERSION = 2049, 2053, b"\x08\x00"
BASELINE = "oic.if.baseline"

T = TypeVar("T")
State = dict[str, Any]


@dataclass
class Resource:
    href: str
    types: list[str]
    state: State
    interface: str = "oic.if.a"
    observable: bool = True
    listed: bool = True  # in /oic/res
    members: list[str] | None = None  # the hrefs of a collection's links
    check: Callable[[State], Code | None] = lambda _: None  # may refuse or alter an update
    answer: bytes | Code | None = None  # in place of the state
    hangs: bool = False
    posts: list[State] = field(default_factory=list)
    gets: int = 0


def bulb() -> Resource:
    """The paper's example."""

    def check(update: State) -> Code | None:
        return None if 0 <= update.get("brightness", 0) <= 100 else Code.BAD_REQUEST

    types = ["oic.r.switch.binary", "oic.r.light.brightness"]
    return Resource("/a/bulb", types, {"value": True, "brightness": 80}, check=check)


def reply(code: Code, body: Any) -> Message:
    payload = body if isinstance(body, bytes) else cbor2.dumps(body, indefinite_containers=True)
    message = Message(code=code, payload=payload, content_format=OCF_CBOR)
    message.opt.add_option(OpaqueOption(aiocoap.OptionNumber(CONTENT_VERSION), VERSION))
    return message


def has_version(request: Message, option: int) -> bool:
    return [o.value for o in request.opt.get_option(aiocoap.OptionNumber(option))] == [VERSION]


@functools.cache
def shared_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def on_loop(work: Coroutine[Any, Any, T]) -> T:
    return asyncio.run_coroutine_threadsafe(work, shared_loop()).result(PATIENCE)


class Handler(ObservableResource):  # type: ignore[misc]
    def __init__(self, device: "OcfDevice", resource: Resource) -> None:
        super().__init__()
        self.device, self.resource = device, resource
        self.observers = 0

    def update_observation_count(self, newcount: int) -> None:
        self.observers = newcount

    async def render_to_pipe(self, request: Any) -> None:
        message = request.request
        if not self.resource.observable or message.code != Code.GET:
            message.opt.observe = None
        self.resource.gets += message.code == Code.GET and message.opt.observe is None
        await super().render_to_pipe(request)

    def interface(self, request: Message) -> str | None:
        query = dict(each.split("=", 1) for each in request.opt.uri_query)
        name = query.get("if", self.resource.interface)
        return name if name in (self.resource.interface, BASELINE) else None

    async def render_get(self, request: Message) -> Message:
        resource, interface = self.resource, self.interface(request)
        while resource.hangs:
            await asyncio.sleep(0.05)
        if request.opt.accept != OCF_CBOR or not has_version(request, ACCEPT_VERSION):
            return Message(code=Code.NOT_ACCEPTABLE)
        if isinstance(resource.answer, Code) or not interface:
            return Message(code=resource.answer or Code.FORBIDDEN)
        if resource.answer is not None:
            return reply(Code.CONTENT, resource.answer)
        if interface == "oic.if.ll":
            return reply(Code.CONTENT, self.device.links(resource))
        body = dict(resource.state)
        if interface == BASELINE:
            body |= {"rt": resource.types, "if": [resource.interface, BASELINE]}
        if resource.members is not None:
            body["links"] = self.device.links(resource)
        return reply(Code.CONTENT, body)

    async def render_post(self, request: Message) -> Message:
        resource, update = self.resource, cbor2.loads(request.payload)
        resource.posts.append(dict(update))
        while resource.hangs:
            await asyncio.sleep(0.05)
        if request.opt.content_format != OCF_CBOR or not has_version(request, CONTENT_VERSION):
            return Message(code=Code.UNSUPPORTED_CONTENT_FORMAT)
        if self.interface(request) not in ("oic.if.a", "oic.if.rw"):
            return Message(code=Code.METHOD_NOT_ALLOWED)
        if any(type(value) is not type(resource.state.get(key)) for key, value in update.items()):
            return Message(code=Code.BAD_REQUEST)
        if refusal := resource.check(update):
            return reply(refusal, resource.state)
        resource.state.update(update)
        self.updated_state()
        return reply(Code.CHANGED, resource.state)


class OcfDevice:
    """All devices share one thread, on which nothing else runs.

    With `front_port` it also hears that port, or with `multicast` that port of OCF's IPv4 group on
    loopback, and answers from its own. `endpoint` is the URL that its links name.
    """

    def __init__(
        self,
        *resources: Resource,
        name: str = "Desk lamp",
        port: int = 0,
        front_port: int = 0,
        multicast: bool = False,
    ) -> None:
        self.port = port or free_port()
        self.front_port, self.multicast = front_port, multicast
        self.endpoint: str | None = None
        self.silent = False
        description = {"n": name, "icv": "ocf.2.2.5", "dmv": "ocf.res.1.3.0", "sv": "1.4"}
        platform = {"pi": str(uuid.uuid4()), "mnmn": "Acme", "mnmo": "L-100", "mnhw": "B"}
        core = [
            Resource("/oic/res", ["oic.wk.res"], {}, "oic.if.ll", False),
            Resource("/oic/d", ["oic.d.light", "oic.wk.d"], description, "oic.if.r", False),
            Resource("/oic/p", ["oic.wk.p"], platform, "oic.if.r", False),
        ]
        self.resources = {resource.href: resource for resource in (*core, *resources)}
        self._handlers: dict[str, Handler] = {}
        self._context: Any = None
        self._front: socket.socket | None = None
        self.change_identity()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __getitem__(self, href: str) -> Resource:
        return self.resources[href]

    @property
    def url(self) -> str:
        return f"coap://{HOST}:{self.port}"

    @property
    def di(self) -> str:
        return str(self["/oic/d"].state["di"])

    def change_identity(self) -> None:
        self["/oic/d"].state |= {"di": str(uuid.uuid4()), "piid": str(uuid.uuid4())}

    def links(self, holder: Resource) -> list[State]:
        def link(resource: Resource) -> State:
            return {
                "href": resource.href,
                "rt": resource.types,
                "if": [resource.interface, BASELINE],
                "p": {"bm": 3 if resource.observable else 1},
                "eps": [{"ep": self.endpoint}] if self.endpoint else [],
            }

        if holder.members is not None:
            return [link(self[href]) | {"rel": ["hosts"]} for href in holder.members]
        listed = [resource for resource in self.resources.values() if resource.listed]
        return [link(resource) | {"anchor": f"ocf://{self.di}"} for resource in listed]

    def observers(self, href: str) -> int:
        return self._handlers[href].observers

    def set(self, href: str, **changes: Any) -> None:
        """Change properties, and notify the observers."""

        async def change() -> None:
            self[href].state.update(changes)
            self._handlers[href].updated_state()

        on_loop(change())

    def start(self) -> Self:
        on_loop(self._start())
        return self

    def stop(self) -> None:
        """As by a power cut: observers are told nothing, and are forgotten."""
        on_loop(self._stop())

    async def _start(self) -> None:
        site = Site()
        for href, resource in self.resources.items():
            self._handlers[href] = Handler(self, resource)
            site.add_resource(href.split("/")[1:], self._handlers[href])
        self._context = await aiocoap.Context.create_server_context(
            site, bind=(HOST, self.port), transports=["simplesocketserver"]
        )
        # aiocoap has no public way to drop a datagram, or to be handed one.
        protocol = self._context.request_interfaces[0].token_interface.message_interface._pool
        receive = protocol.datagram_received
        protocol.datagram_received = lambda *datagram: self.silent or receive(*datagram)
        if self.front_port:
            self._front = front = self._open_front()
            shared_loop().add_reader(
                front, lambda: protocol.datagram_received(*front.recvfrom(2048))
            )

    def _open_front(self) -> socket.socket:
        front = socket.socket(type=socket.SOCK_DGRAM)
        front.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        front.bind((GROUP if self.multicast else HOST, self.front_port))
        if self.multicast:
            membership = socket.inet_aton(GROUP) + socket.inet_aton("127.0.0.1")
            front.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        return front

    async def _stop(self) -> None:
        if self._front:
            shared_loop().remove_reader(self._front)
            self._front.close()
        if self._context:
            await self._context.shutdown()
        self._front = self._context = None


class Bulbs(Process):
    """Bulbs in a process of their own, for the demo and the benchmark."""

    def __init__(self, folder: Path, ports: list[int]) -> None:
        super().__init__("bulbs", folder, [sys.executable, "-m", __name__, *map(str, ports)])
        self.environment = {"PYTHONPATH": str(Path(__file__).parents[1])}
        self.urls = [f"coap://{HOST}:{port}" for port in ports]

    def wait_until_ready(self) -> None:
        self.wait_for_log("^ready$")


if __name__ == "__main__":
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    lamps = [OcfDevice(bulb(), port=int(port)).start() for port in sys.argv[1:]]
    print("ready")
    signal.sigwait({signal.SIGINT, signal.SIGTERM})
