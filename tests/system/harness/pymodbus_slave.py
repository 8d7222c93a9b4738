"""A serial slave by other authors, so that the gateway and our simulator cannot agree on a
mistake."""

import asyncio
import os
import threading
import tty
from collections.abc import Coroutine, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pymodbus import FramerType
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

from .ae import Json
from .process import PATIENCE, wait_for
from .simulator import WRITE_FUNCTIONS

BAUD = 115200
READ_FUNCTIONS = {"coil": 1, "discreteInput": 2, "holdingRegister": 3, "inputRegister": 4}

T = TypeVar("T")


def _blocks(table: str, values: Mapping[int, int]) -> list[SimData]:
    values = values or {0xFF00: 0}  # pymodbus wants something in every table
    if table.endswith("Register"):
        return [SimData(at, values=v, datatype=DataType.REGISTERS) for at, v in values.items()]
    bits = [bool(values.get(at)) for at in range(min(values), max(values) + 1)]
    return [SimData(min(values), values=bits, datatype=DataType.BITS)]


class PymodbusSlave:
    """Slave 1 on the pty `link`, with tables given as in holdingRegister={0: 230}.

    Other registers give exception 02. `get`, `set`, `bus` and `writes` are like a Simulator's.
    While `connected` is false, it hears nothing.
    """

    def __init__(self, link: Path, framing: str = "rtu", **tables: Mapping[int, int]) -> None:
        self.tty = link
        self.framing = framing
        self.connected = True
        self._requests: list[ModbusPDU] = []
        # Each side opens a terminal by name, so there are two, joined like a null-modem cable.
        self._ptys = [os.openpty(), os.openpty()]
        for _, terminal in self._ptys:
            tty.setraw(terminal)
        link.symlink_to(os.ttyname(self._ptys[0][1]))
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = self._call(self._serve(tables))

    async def _serve(self, tables: Mapping[str, Mapping[int, int]]) -> ModbusSerialServer:
        (near, _), (far, terminal) = self._ptys
        self._loop.add_reader(near, self._carry, near, far)
        self._loop.add_reader(far, self._carry, far, near)
        coils, inputs, holding, registers = (_blocks(t, tables.get(t, {})) for t in READ_FUNCTIONS)
        server = ModbusSerialServer(
            SimDevice(1, simdata=(coils, inputs, holding, registers)),
            port=os.ttyname(terminal),
            framer=FramerType(self.framing),
            baudrate=BAUD,
            ignore_missing_devices=True,
            trace_pdu=self._trace,
        )
        await server.serve_forever(background=True)
        return server

    def _carry(self, source: int, sink: int) -> None:
        data = os.read(source, 512)
        if self.connected:
            os.write(sink, data)

    def _trace(self, sending: bool, pdu: ModbusPDU) -> ModbusPDU:
        if not sending:
            self._requests.append(pdu)
        return pdu

    def _call(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._call(self._server.shutdown())  # type: ignore[no-untyped-call]
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        for pty in self._ptys:
            os.close(pty[0])
            os.close(pty[1])
        self.tty.unlink()

    def bus(self, *devices: Json, name: str = "rs485", **keys: Any) -> Json:
        link = {"port": str(self.tty), "baud": BAUD, "format": "8N1"}
        if self.framing == "ascii":
            link |= {"framing": "ascii", "format": "7E1"}
        return {"name": name, **link, "devices": list(devices), **keys}

    def set(self, slave: int, table: str, address: int, *values: int) -> None:
        typed = list(values) if table.endswith("Register") else [bool(v) for v in values]
        function = READ_FUNCTIONS[table]
        self._call(self._server.async_setValues(slave, function, address, typed))

    def get(self, slave: int, table: str, address: int, count: int = 1) -> list[int]:
        function = READ_FUNCTIONS[table]
        values = self._call(self._server.async_getValues(slave, function, address, count))
        return [int(value) for value in values]

    def frames(self) -> list[ModbusPDU]:
        return list(self._requests)

    def writes(self) -> list[ModbusPDU]:
        return [pdu for pdu in self.frames() if pdu.function_code in WRITE_FUNCTIONS]

    def wait_for_frames(self, count: int) -> None:
        target = len(self._requests) + count
        wait_for(lambda: len(self._requests) >= target, f"{count} requests")
