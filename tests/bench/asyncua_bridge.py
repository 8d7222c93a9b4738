"""The bridge's work, done by an asyncua server: python -m bench.asyncua_bridge SETTINGS.json

It shows a gateway's points with their units, follows some modules by subscription, passes each
write on as an UPDATE before it answers, and serves one variable's history from SQLite.
"""

import asyncio
import json
import sqlite3
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.server.history_sql import HistorySQLite
from asyncua.ua.ua_binary import variant_to_binary

from harness import Ae
from harness.process import LOOPBACK

NAMESPACE = 2
ANSWER = b"HTTP/1.1 200 OK\r\nX-M2M-RSC: 2000\r\nX-M2M-RI: %b\r\nContent-Length: 0\r\n\r\n"


class History(HistorySQLite):  # type: ignore[misc]
    """asyncua makes a table's name from the NodeId, and refuses ours."""

    def _get_table_name(self, node_id: ua.NodeId) -> str:
        return "logged"


class AsyncuaBridge:
    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings = settings
        self.ae = Ae(settings["cse"], settings["originator"])
        self.base = settings["cse"].rpartition("/")[2]
        self.server = Server()
        self.subscriptions: dict[str, str] = {}

    def node_id(self, path: str) -> ua.NodeId:
        return ua.NodeId(f"{self.base}/{path}", NAMESPACE)

    async def add_device(self, path: str) -> None:
        name = f"{NAMESPACE}:{path}"
        device = await self.server.nodes.objects.add_object(self.node_id(path), name)
        for described in json.loads(self.ae.get(path)["deviceDescription"])["modules"]:
            below = f"{path}/{described['name']}"
            values = self.ae.get(below)
            module = await device.add_object(self.node_id(below), f"2:{described['name']}")
            for point in described["dataPoints"]:
                value = ua.Variant(values.get(point["name"], 0), ua.VariantType.Int64)
                address = f"{below}/{point['name']}"
                node = await module.add_variable(self.node_id(address), f"2:{point['name']}", value)
                unit = ua.EUInformation(DisplayName=ua.LocalizedText(point.get("unit")))
                await node.add_property(self.node_id(f"{address}/unit"), "EngineeringUnits", unit)
                if point["writable"]:
                    await node.set_writable()

    async def add_history(self, path: str, count: int, step: int) -> None:
        store = History("history.db")
        await store.init()
        self.server.iserver.history_manager.set_storage(store)
        await store.new_historized_node(self.node_id(path), None, 0)
        now = datetime.now(UTC).replace(tzinfo=None)
        times = (now - timedelta(seconds=step * (count - n)) for n in range(count))
        rows = (
            (time, time, str(n), variant_to_binary(ua.Variant(n, ua.VariantType.Int64)))
            for n, time in enumerate(times)
        )
        with sqlite3.connect("history.db") as database:
            database.executemany("INSERT INTO logged VALUES (NULL, ?, ?, 0, ?, 'Int64', ?)", rows)

    async def take_notification(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        lines = (await reader.readuntil(b"\r\n\r\n")).split(b"\r\n")
        fields = (line.partition(b": ") for line in lines)
        headers = {name.lower(): value for name, _, value in fields}
        notification = json.loads(await reader.readexactly(int(headers[b"content-length"])))[
            "m2m:sgn"
        ]
        writer.write(ANSWER % headers[b"x-m2m-ri"])
        writer.close()
        path = self.subscriptions.get(notification["sur"].rpartition("/")[2])
        if not path or "nev" not in notification:
            return
        (attributes,) = notification["nev"]["rep"].values()
        time = datetime.strptime(attributes["dgt"], "%Y%m%dT%H%M%S,%f").replace(tzinfo=UTC)
        for name, number in attributes.items():
            if name.startswith("p"):
                value = ua.DataValue(ua.Variant(number, ua.VariantType.Int64), SourceTimestamp=time)
                await self.server.write_attribute_value(self.node_id(f"{path}/{name}"), value)

    async def pass_write_on(self, event: Any, _dispatcher: object) -> None:
        for item in event.request_params.NodesToWrite if event.is_external else []:
            module, _, point = item.NodeId.Identifier.partition("/")[2].rpartition("/")
            response = await asyncio.to_thread(
                self.ae.write, module, {point: item.Value.Value.Value}
            )
            if not response.ok:
                raise ua.uaerrors.BadDeviceFailure

    async def run(self) -> None:
        settings = self.settings
        await self.server.init()
        self.server.set_endpoint(settings["url"])
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await self.server.register_namespace("urn:modbus-ipe:onem2m")
        for path in settings["devices"]:
            await self.add_device(path)
        await self.add_history(**settings["history"])
        self.server.subscribe_server_callback(CallbackType.PreWrite, self.pass_write_on)
        listener = await asyncio.start_server(self.take_notification, LOOPBACK, settings["port"])
        wanted = {"nu": [f"http://{LOOPBACK}:{settings['port']}"], "nct": 2, "enc": {"net": [1]}}
        for path in settings["followed"]:
            made = await asyncio.to_thread(self.ae.create, path, 23, {"m2m:sub": wanted})
            self.subscriptions[made.content["ri"]] = path
        async with self.server, listener:
            print("ready")
            await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(AsyncuaBridge(json.loads(Path(sys.argv[1]).read_text())).run())
