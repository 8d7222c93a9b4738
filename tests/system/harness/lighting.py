"""The home lighting system of the oneM2M-to-OPC UA paper's case study, on a CSE."""

from collections.abc import Mapping
from typing import Any

from .ae import TYPE_AE, Ae, Json
from .cse import Cse

TYPE_POLICY, TYPE_CONTAINER, TYPE_INSTANCE, TYPE_GROUP = 1, 3, 4, 9
CREATE, RETRIEVE, UPDATE, DISCOVER, ALL = 1, 2, 4, 32, 63


def _rules(privileges: Mapping[str, int]) -> Json:
    return {"acr": [{"acor": [who], "acop": what} for who, what in privileges.items()]}


class Lighting:
    """Each name under the CSEBase ends in `suffix`, so that tests can share a CSE.

    The bridge's AE is `bridge_name`. One policy, which the bridge may read, opens all to it.
    """

    def __init__(self, cse: Cse, suffix: str = "") -> None:
        self.cse = cse
        self.admin = cse.admin
        self.bridge_name = f"bridge{suffix}"
        self.bridge_id = f"C{self.bridge_name}"
        self.names = [f"{name}{suffix}" for name in ("light_ae1", "light_ae2", "gateway_ae")]
        self.ae1, self.ae2, self.gateway = self.names
        self.policy_name = f"gateway_acp{suffix}"
        self.policy = self.add_policy("", self.policy_name, {self.bridge_id: ALL})
        for name in self.names:
            ae = {"rn": name, "api": "Nlight", "rr": False, "srv": ["4"]}
            owner = Ae(cse.url, f"C{name}")
            assert owner.create("", TYPE_AE, {"m2m:ae": ae}).ok
            assert owner.update(name, {"m2m:ae": {"acpi": [self.policy]}}).ok
        members = [self.add_container(name, "light") for name in (self.ae1, self.ae2)]
        self.add_instance(f"{self.ae1}/light", "ON", rn="CI1")
        self.add_instance(f"{self.ae2}/light", "ON", rn="CI1")
        self.add_instance(f"{self.ae2}/light", "OFF", rn="CI2")
        group = {
            "rn": "containers_group",
            "mt": 3,
            "mnm": 10,
            "mid": members,
            "acpi": [self.policy],
        }
        self.add(self.gateway, TYPE_GROUP, "m2m:grp", group)

    def __enter__(self) -> "Lighting":
        return self

    def __exit__(self, *_: object) -> None:
        if self.cse.running:
            for name in [*self.names, self.bridge_name, self.policy_name]:
                self.admin.delete(name)

    def add(self, parent: str, resource_type: int, key: str, attributes: Json) -> str:
        """Returns its resource ID."""
        return str(self.admin.create(parent, resource_type, {key: attributes}).content["ri"])

    def add_policy(
        self, parent: str, name: str, privileges: Mapping[str, int], readable: bool = True
    ) -> str:
        own = {"CAdmin": ALL, **({self.bridge_id: RETRIEVE} if readable else {})}

        policy = {"rn": name, "pv": _rules(privileges), "pvs": _rules(own)}
        return self.add(parent, TYPE_POLICY, "m2m:acp", policy)

    def change_policy(self, path: str, privileges: Mapping[str, int]) -> None:
        assert self.admin.update(path, {"m2m:acp": {"pv": _rules(privileges)}}).ok

    def add_container(self, parent: str, name: str, **attributes: Any) -> str:
        container = {"rn": name, "acpi": [self.policy], **attributes}
        return self.add(parent, TYPE_CONTAINER, "m2m:cnt", container)

    def add_instance(self, container: str, content: Any, **attributes: Any) -> str:
        return self.add(container, TYPE_INSTANCE, "m2m:cin", {"con": content, **attributes})

    def latest(self, container: str) -> Any:
        return self.admin.get(f"{container}/la").get("con")
