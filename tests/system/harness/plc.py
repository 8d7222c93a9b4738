"""An OPC UA server, as a machine's controller would be: asyncua, in a process of its own.

Its nodes are in the namespace NAMESPACE, under the object "Press". It logs "written NAME VALUE" for
each value that a client sets, and "called ..." for each call. Run as a module, it is that process.
"""

import asyncio
import datetime
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from .process import Process, free_port

NAMESPACE = "urn:example:press"
USER, PASSWORD = "bridge", "bridge-password"

# Each one's type and value. Those of READ_ONLY aside, clients may write them.
VARIABLES: dict[str, tuple[str, Any]] = {
    "Temperature": ("Double", 21.5),
    "Setpoint": ("Float", 20.0),
    "Speed": ("Int16", 1200),
    "Strokes": ("UInt64", 2**63 + 5),
    "Running": ("Boolean", False),
    "Recipe": ("String", "blank"),
    "Drawing": ("ByteString", b"\x01\x02"),
    "Serviced": ("DateTime", datetime.datetime(2026, 1, 2, 3, 4, 5, tzinfo=datetime.UTC)),
    "Zones": ("Int32", [10, 20, 30]),
    "Locked": ("Int32", 7),
    "Kind": ("NodeId", None),
}
READ_ONLY = {"Temperature", "Locked"}


class Plc(Process):
    """With `secure` it wants Basic256Sha256, USER and PASSWORD.

    The words of OTHER_NAMESPACES, in its environment, are registered first, and move our index.
    """

    def __init__(self, folder: Path, secure: bool = False) -> None:
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        super().__init__("plc", folder, [sys.executable, "-m", __name__, self.url])
        self.environment = {"PYTHONPATH": str(Path(__file__).parents[1]), "SECURE": "1" * secure}

    def _streams(self) -> dict[str, Any]:
        return {"stdin": subprocess.PIPE}

    def wait_until_ready(self) -> None:
        self._done = 0
        self.wait_for_log("^ready$", timeout=90)

    def _tell(self, *words: Any) -> None:
        assert self.child.stdin
        self.child.stdin.write(json.dumps(words).encode() + b"\n")
        self.child.stdin.flush()
        self._done += 1
        self.wait_for_log("^done$", self._done)

    def set(self, name: str, value: Any, status: str = "Good") -> None:
        self._tell("set", name, value, status)

    def reset(self) -> None:
        """Restore the values, and begin the log anew."""
        self._tell("reset")
        self._log_start, self._done = self.log_path.stat().st_size, 0

    def monitored_items(self) -> int:
        """Of the subscriptions since the last reset. Older ones can outlive their clients."""
        self._tell("count")
        return int(self.log.rpartition("items ")[2].split()[0])

    @property
    def acts(self) -> list[str]:
        return [line for line in self.log.splitlines() if line.startswith(("written ", "called "))]


async def _secure(server: Any) -> None:
    from asyncua import ua
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from asyncua.crypto.permission_rules import User, UserRole
    from cryptography.x509.oid import ExtendedKeyUsageOID

    class Users:
        def get_user(
            self, _server: Any, username: Any = None, password: Any = None, **_: Any
        ) -> Any:
            return User(role=UserRole.User) if (username, password) == (USER, PASSWORD) else None

    key, certificate = Path("plc.pem"), Path("plc.der")
    usage = [ExtendedKeyUsageOID.SERVER_AUTH]
    await setup_self_signed_certificate(key, certificate, "urn:example:plc", "plc", usage, {})
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    server.iserver.set_user_manager(Users())
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])


async def _serve(url: str) -> None:
    import os

    from asyncua import Server, ua
    from asyncua.common.callback import CallbackType

    server = Server()
    await server.init()
    await server.set_application_uri("urn:example:plc")
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    if os.environ["SECURE"]:
        await _secure(server)
    for other in os.environ.get("OTHER_NAMESPACES", "").split():
        await server.register_namespace(other)
    ns = await server.register_namespace(NAMESPACE)
    press = await server.nodes.objects.add_object(ua.NodeId("Press", ns), f"{ns}:Press")

    def variant(name: str, value: Any) -> ua.Variant:
        return ua.Variant(
            ua.NodeId() if value is None else value, ua.VariantType[VARIABLES[name][0]]
        )

    async def put(name: str, value: Any, status: str = "Good") -> None:
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        await server.write_attribute_value(
            ua.NodeId(name, ns), ua.DataValue(variant(name, value), code)
        )

    for name, (_, value) in VARIABLES.items():
        node = await press.add_variable(ua.NodeId(name, ns), f"{ns}:{name}", variant(name, value))
        await node.set_writable(name not in READ_ONLY)

    async def stroke(_parent: Any, *arguments: ua.Variant) -> Any:
        print("called Stroke", *(argument.Value for argument in arguments))
        await asyncio.sleep(arguments[1].Value)
        return [] if arguments[0].Value > 0 else ua.StatusCode(ua.StatusCodes.BadOutOfRange)

    types = [ua.VariantType.Int32, ua.VariantType.Double]  # how many, and how long it takes
    await press.add_method(ua.NodeId("Stroke", ns), f"{ns}:Stroke", stroke, types, [])

    def on_write(event: Any, _dispatcher: Any) -> None:
        for item, result in zip(
            event.request_params.NodesToWrite, event.response_params, strict=True
        ):
            if event.is_external and result.is_good():
                print("written", item.NodeId.Identifier, item.Value.Value.Value)

    server.subscribe_server_callback(CallbackType.PostWrite, on_write)
    async with server:
        subscriptions = server.iserver.subscription_service.subscriptions
        earlier: set[int] = set()
        print("ready")
        while line := await asyncio.to_thread(sys.stdin.readline):
            command, *arguments = json.loads(line)
            if command == "set":
                await put(*arguments)
            elif command == "reset":
                earlier = set(subscriptions)
                for name, (_, value) in VARIABLES.items():
                    await put(name, value)
            else:
                current = [s for key, s in subscriptions.items() if key not in earlier]
                print("items", sum(len(s.monitored_item_srv._monitored_items) for s in current))
            print("done")


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1]))
