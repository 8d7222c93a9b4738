"""Runs the gateway among real parts, on loopback. Used by the system tests, demo and benchmark.

Parts
    Cse            ACME, from deploy/cse/*.ini; stop(), kill() and restart() keep its port
    Broker         Mosquitto
    Simulator      modbus-ipe-sim: registers, faults and the frame log
    PymodbusSlave  an RTU slave that shares no code with ours. Import it from its own module: the
                   demo runs without pymodbus
    Gateway        `modbus-ipe run` on a configuration given as a dict
    Bridge         `ipe-bridge run`, likewise
    Scada          an OPC UA client. Import it from its own module: the demo runs without asyncua
    Ae             a plain oneM2M client over HTTP
    Subscriber     records the notifications of its subscriptions
    Relay          carries TCP connections; it can hold requests back, or add TLS
All but Ae are context managers. A Process has `log` and `wait_for_log`.

Fixtures, in conftest.py
    cse, broker          shared by the session: never stop them. The CSE knows the shipped profiles
                         and those in tests/system/profiles/
    viewer, writer, stranger    AEs on it: in access.read, in access.write, and in neither
    make_cse, make_broker       a test's own, to stop or to configure otherwise
    make_simulator, make_pymodbus, make_subscriber
    make_gateway         gives each gateway an AE name of its own, and waits until it is ready
    make_bridge, make_scada     a bridge with these sections; a connected client of it
    binding              runs a test over HTTP, MQTT notifications and MQTT for everything
    boiler, make_boiler_gateway    a slave with a point of each kind, and a gateway for it
    slave_kind           runs a test with our simulator and with pymodbus as the boiler

    def test_write(make_simulator, make_gateway, writer):
        slaves = make_simulator({1: "epever-b"})
        gateway = make_gateway([slaves.bus(device("solar", 1, "epever-b"))])
        response = writer.write(gateway.path("solar", "powerConsumption"), {"loadSwitch": False})
        assert response.status == 2004
        wait_for(lambda: slaves.get(1, "coil", 2) == [0])

Environment
    MODBUS_IPE       the command under test; default build/modbus-ipe. It may be several words,
                     as in "qemu-arm build-arm/modbus-ipe"
    MODBUS_IPE_SIM   likewise for the simulator
    IPE_BRIDGE       likewise for the bridge
A crash or a sanitizer's report from either fails the test, whose output then shows their logs.
"""

from .ae import Ae, Response
from .bridge import Bridge, run_bridge
from .broker import Broker
from .cse import Cse
from .gateway import Gateway, acme_declarations, device, profile_path, run_ipe
from .process import ROOT, Process, free_port, wait_for
from .relay import Relay
from .simulator import Frame, Simulator
from .subscriber import Subscriber

__all__ = [
    "ROOT",
    "Ae",
    "Bridge",
    "Broker",
    "Cse",
    "Frame",
    "Gateway",
    "Process",
    "Relay",
    "Response",
    "Simulator",
    "Subscriber",
    "acme_declarations",
    "device",
    "free_port",
    "profile_path",
    "run_bridge",
    "run_ipe",
    "wait_for",
]
