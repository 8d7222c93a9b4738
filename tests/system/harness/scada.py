"""An OPC UA client, as a SCADA system would be: asyncua, behind calls that block."""

import asyncio
import datetime
import threading
import time
from collections.abc import Coroutine, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID

from .process import PATIENCE, wait_for

ONEM2M = "urn:modbus-ipe:onem2m"
APPLICATION_URI = "urn:example:scada"
CACHED = 2**31 - 1  # as a maxAge
LONGEST_READ = 3  # seconds, after which the bridge answers a Read with one of these:
UNFINISHED = ("UncertainLastUsableValue", "BadWaitingForInitialData", "BadTimeout")

T = TypeVar("T")
Address: TypeAlias = str | ua.NodeId


def make_certificate(folder: Path, uri: str = APPLICATION_URI) -> tuple[Path, Path]:
    """A client's self-signed certificate, and its key."""
    certificate, key = folder / "client.der", folder / "client.pem"
    usage = [ExtendedKeyUsageOID.CLIENT_AUTH]
    folder.mkdir(parents=True, exist_ok=True)
    asyncio.run(setup_self_signed_certificate(key, certificate, uri, "scada", usage, {}))
    return certificate, key


def status_of(value: ua.DataValue) -> str:
    return str(value.StatusCode.name) if value.StatusCode else "Good"


def value_of(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value else None


@dataclass
class Watch:
    """What a subscription has reported: values, in order, or events."""

    values: list[ua.DataValue] = field(default_factory=list)
    events: list[Any] = field(default_factory=list)
    subscription: Any = None

    def datachange_notification(self, _node: object, _value: object, data: Any) -> None:
        self.values.append(data.monitored_item.Value)

    def event_notification(self, event: Any) -> None:
        self.events.append(event)

    def status_change_notification(self, _status: object) -> None:
        pass

    def wait_for(self, value: Any = ..., status: str = "Good") -> ua.DataValue:
        """Return the newest report once it has this status, and this value if one is given."""

        def newest() -> ua.DataValue | None:
            last = self.values[-1] if self.values else None
            matches = last and status_of(last) == status and value in (..., value_of(last))
            return last if matches else None

        try:
            return wait_for(newest)
        except TimeoutError:
            seen = [(value_of(each), status_of(each)) for each in self.values]
            raise TimeoutError(f"never told of {value} as {status}; only of {seen}") from None


class Scada:
    """A session. A node is named by a NodeId, or by its identifier in `namespace`.

    `security` is a policy and mode, as in "Basic256Sha256,SignAndEncrypt", and needs `identity`
    from make_certificate. `client` is asyncua's; give its coroutines to `run` or `start`.
    """

    def __init__(
        self,
        url: str,
        namespace: str = ONEM2M,
        *,
        user: str | None = None,
        password: str | None = None,
        security: str | None = None,
        identity: tuple[Path, Path] | None = None,
    ) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._namespace = namespace
        self._security = security and identity and ",".join([security, *map(str, identity)])
        self.ns = 0
        self.client = Client(url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
        self.client.application_uri = APPLICATION_URI
        if user:
            self.client.set_user(user)
            self.client.set_password(password or f"{user}-password")

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self.run(self._connect())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._loop.is_closed():
            return
        self.start(self.client.disconnect()).exception(2 * PATIENCE)  # its server may have gone
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _connect(self) -> None:
        if self._security:
            await self.client.set_security_string(self._security)
        await self.client.connect()
        namespaces = await self.client.get_namespace_array()
        self.ns = namespaces.index(self._namespace) if self._namespace in namespaces else 0

    def start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        return self.start(work).result(2 * PATIENCE)

    def id(self, address: Address) -> ua.NodeId:
        return address if isinstance(address, ua.NodeId) else ua.NodeId(address, self.ns)

    def node(self, address: Address) -> Any:
        return self.client.get_node(self.id(address))

    def read_all(
        self, addresses: Iterable[Address], max_age: float = 0, attribute: str = "Value"
    ) -> list[ua.DataValue]:
        request = ua.ReadParameters(MaxAge=max_age, TimestampsToReturn=ua.TimestampsToReturn.Both)
        request.NodesToRead = [
            ua.ReadValueId(NodeId=self.id(address), AttributeId=ua.AttributeIds[attribute])
            for address in addresses
        ]
        return list(self.run(self.client.uaclient.read(request)))

    def read(self, address: Address, max_age: float = 0, attribute: str = "Value") -> ua.DataValue:
        return self.read_all([address], max_age, attribute)[0]

    def _read_outcome(self, address: Address, max_age: float, attribute: str) -> ua.DataValue:
        """Waits for a source that takes longer than the bridge holds a Read, as a busy CSE can."""

        def outcome() -> ua.DataValue | None:
            start = time.monotonic()
            result = self.read(address, max_age, attribute)
            was_cut_short = time.monotonic() - start >= LONGEST_READ
            return None if was_cut_short and status_of(result) in UNFINISHED else result

        return wait_for(outcome, f"the source of {address} to answer")

    def status(self, address: Address, max_age: float = 0) -> str:
        """Such as "Good" or "BadNoCommunication"."""
        return status_of(self._read_outcome(address, max_age, "Value"))

    def value(self, address: Address, max_age: float = 0, attribute: str = "Value") -> Any:
        """Raises unless it is Good."""
        result = self._read_outcome(address, max_age, attribute)
        if status_of(result) != "Good":
            raise RuntimeError(f"{address} is {status_of(result)}")
        return value_of(result)

    def wait_until_good(self, address: Address) -> Any:
        """Returns the first Good value."""

        def good() -> ua.DataValue | None:
            result = self.read(address)
            return result if status_of(result) == "Good" else None

        return value_of(wait_for(good, f"{address} to be Good"))

    def start_write(self, values: Mapping[Any, Any]) -> Future[list[str]]:
        """One Write. A value that is no ua.Variant gets the type that asyncua guesses."""
        request = ua.WriteParameters()
        for address, value in values.items():
            variant = value if isinstance(value, ua.Variant) else ua.Variant(value)
            sent = ua.DataValue(variant, SourceTimestamp=datetime.datetime.now(datetime.UTC))
            request.NodesToWrite.append(
                ua.WriteValue(
                    NodeId=self.id(address), AttributeId=ua.AttributeIds.Value, Value=sent
                )
            )

        async def write() -> list[str]:
            return [result.name for result in await self.client.uaclient.write(request)]

        return self.start(write())

    def write(self, address: Address, value: Any) -> str:
        """Returns the status."""
        return self.start_write({address: value}).result(2 * PATIENCE)[0]

    def call(self, method: str, *arguments: Any) -> str:
        """Calls it on its parent, and returns the status."""
        request = ua.CallMethodRequest(
            ObjectId=self.id(method.rpartition("/")[0]),
            MethodId=self.id(method),
            InputArguments=[a if isinstance(a, ua.Variant) else ua.Variant(a) for a in arguments],
        )
        return str(self.run(self.client.uaclient.call([request]))[0].StatusCode.name)

    def children(self, address: Address) -> dict[str, ua.ReferenceDescription]:
        """By their browse names. Raises if the Browse fails."""
        found = self.run(self.node(address).get_children_descriptions())
        if not found:  # asyncua hides the status
            self.browse_status(address).check()
        return {reference.BrowseName.Name: reference for reference in found}

    def browse_status(self, address: Address) -> ua.StatusCode:
        request = ua.BrowseParameters(NodesToBrowse=[ua.BrowseDescription(NodeId=self.id(address))])
        return self.run(self.client.uaclient.browse(request))[0].StatusCode

    def watch(self, *addresses: Address, interval: float = 20) -> Watch:
        """A subscription with this publishing interval, in ms. Raises if one is refused."""
        watch = Watch()
        watch.subscription = self.run(self.client.create_subscription(interval, watch))
        for address in addresses:
            node = self.node(address)
            self.run(
                watch.subscription.subscribe_data_change(node, queuesize=50, sampling_interval=0)
            )
        return watch

    def watch_model(self) -> Watch:
        """A subscription to model change events."""
        watch = self.watch()
        kind = ua.ObjectIds.GeneralModelChangeEventType
        self.run(watch.subscription.subscribe_events(ua.ObjectIds.Server, kind))
        return watch

    def unwatch(self, watch: Watch) -> None:
        self.run(watch.subscription.delete())

    def history(self, address: Address) -> list[ua.DataValue]:
        """All of it, oldest first."""
        start = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)
        return list(self.run(self.node(address).read_raw_history(start, return_bounds=False)))
