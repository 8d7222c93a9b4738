"""Where docs/install.md puts things."""

from harness import Ae, wait_for

GATEWAY_FILE = "/etc/modbus-ipe/gateway.json"
STATE = "/var/lib/modbus-ipe"
CSE_PORT = 8081
CSE_URL = f"http://127.0.0.1:{CSE_PORT}/cse-mn"


def wait_for_cse(client: Ae) -> None:
    """Returns once the client is registered there."""

    def register() -> bool:
        try:
            client.register()
        except (ConnectionError, RuntimeError):
            return False
        return True

    wait_for(register, "the CSE", 180)
