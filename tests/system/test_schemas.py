"""Holds the three JSON Schemas to the programs' own loaders, through `check`.

Each example below is a valid file. Together they use every key, and each key is tried with other
values in the first place where it stands. The loaders' messages tell their keys, words and ranges.
"""

import copy
import json
import re
from typing import NamedTuple

import pytest
from jsonschema import Draft7Validator

from harness import ROOT, device, run_bridge, run_ipe
from harness.jsonc import read_jsonc
from harness.schemas import PATHS, REGISTRY, SCHEMAS, schema_errors

LOGIN = {"username": "me", "passwordFile": "secret"}
TLS = {"ca": "secret", "cert": "secret", "key": "secret", "verify": True}
CSE = {"url": "https://127.0.0.1/cse", "id": "id-mn", "timeout": "9s", "parallel": 2, "tls": TLS}
CSE |= {"dialect": "standard", "writes": "blocking", **LOGIN}
TOKEN_CSE = {"url": "http://127.0.0.1/cse", "tokenFile": "secret"}
AE = {"name": "a", "id": "Ca", "heartbeat": "9s", "listen": 8090, "url": "mqtt://127.0.0.1"}
BROKER = {"url": "mqtts://127.0.0.1", "tls": TLS, **LOGIN}
TOP = {"$schema": "file.schema.json", "version": 1}

SLAVE = {"name": "d", "slaveID": 1, "profile": "sunspec", "label": "Roof", "history": 1}
SLAVE |= {"timeout": "1s", "pause": "1ms", "turnaround": "1ms", "access": {"write": ["Cw"]}}
SLAVE |= {"sunspec": {"controls": True, "period": "1s"}}
SERIAL = {"name": "b", "port": "tty", "framing": "ascii", "baud": 9600, "format": "8N1"}
SERIAL |= {"echo": True, "strategy": "single", "direction": "gpio", "sendLevel": "low"}
SERIAL |= {"delayBeforeSend": "1ms", "delayAfterSend": "1ms", "gpioChip": "chip", "gpioLine": 4}
GATEWAYS = [
    {"buses": [{"name": "b", "tcp": "127.0.0.1", "devices": [SLAVE]}]},
    {"buses": [{**SERIAL, "devices": []}]},
    *(
        {"buses": [{"name": "b", transport: "127.0.0.1:502", "devices": []}]}
        for transport in ("udp", "rtuOverTcp", "rtuOverUdp")
    ),
    {"cse": CSE, "ae": AE, "mqtt": {**BROKER, "use": "all"}, "buses": []},
    {
        **TOP,
        "cse": TOKEN_CSE,
        "access": {"read": ["Cr"], "write": ["Cw"], "admin": ["Ca"]},
        "stateDir": "state",
        "logLevel": "debug",
        "mapping": "cse",
        "cache": False,
        "heartbeat": "9s",
        "history": 1,
        "writeDeadline": "9s",
        "outbox": {"maxReadings": 9, "catchUp": "latestFirst", "maxLag": "9s"},
        "outputs": {
            "metrics": True,
            "mqtt": {**BROKER, "prefix": "a/b", "homeAssistant": True, "discoveryPrefix": "ha"},
            "history": {"keep": "9d", "maxMegabytes": 9, "flush": "9s", "devices": ["d"]},
        },
        "buses": [{"name": "b", "tcp": "127.0.0.1", "devices": [device("d", 1, "xy-md02")]}],
    },
]


def at(address, name="p", **keys):
    return {"name": name, "registerType": "holdingRegister", "address": address, **keys}


def with_points(*points, **module):
    return {"modules": [{"name": "m", "dataPoints": list(points), **module}]}


RANGE = {"registerType": "holdingRegister", "first": 100, "last": 101}
RULES = {"maxRegisters": 9, "maxBits": 9, "pause": "1ms", "writeFunction": "FC16"}
STANDARD = {"class": "energyConsumption", "constants": {"absoluteEnergyConsumption": 0}}
PROFILES = [
    with_points(at(0, label="P", description="Text", unit="W", key=True, alarm=True, period="9s")),
    with_points(at(0, type="int16", order="BADC", sign="magnitude", scale=2, offset=1, deadband=1)),
    with_points(at(0, min=0, max=9, invalid=7, readable=True, writable=True, writeAddress=1)),
    with_points(at(0, bits=3, invert=False)),
    with_points(at(0, enum={"0": "off"}), at(1, "q", flags={"0": "hot"})),
    with_points(at(0, type="string", length=2)),
    with_points(at(0, type="dateTime", layout="YYMM DDhh mmss", bcd=True, utc=True)),
    with_points(at(0, type="dateTime", epoch=1970)),
    with_points({"name": "p", "reference": 40001}, {"name": "q", "formula": "p + 1"}),
    with_points({"name": "p", "registerType": "inputRegister", "addresses": [7]}),
    with_points(at(0, exponent="q"), at(1, "q", hidden=True, expect=1)),
    with_points(at(0), label="M", description="Text", period="9s", publish="onRead"),
    with_points(at(0), heartbeat="9s"),
    with_points(at(0), minInterval="9s"),
    with_points(at(0, "voltage"), **STANDARD),
    with_points(at(0)) | {"name": "a", "description": "Text", "deviceClass": "deviceMeter"},
    with_points(at(0)) | {"rules": RULES, "line": {"baud": 9600, "format": "8N1"}, **TOP},
    with_points(at(0)) | {"rules": {"bridging": False, "evenAlignment": True}},
    with_points(at(0)) | {"rules": {"neverRead": [RANGE], "oneValuePerWrite": True}},
    with_points(at(0)) | {"rules": {"writeBlocks": [RANGE]}},
    with_points(at(0)) | {"identify": [{"point": "m/p", "min": 0}, {"point": "m/p", "max": 9}]},
]

KEY = {"identity": "i", "keyFile": "secret"}
REPORTING = {"format": "tlv", "pmin": "1s", "pmax": "30d"}
TAG = {"node": "i=1", "path": "/3303/0/5700"}
CLIENT = {"endpoint": "e", "opcua": {"url": "opc.tcp://127.0.0.1"}, "server": "coap://127.0.0.1"}
SESSION = {"url": "opc.tcp://127.0.0.1", "security": "Basic256Sha256", "mode": "Sign", "user": "me"}
SESSION |= {"passwordFile": "secret", "timeout": "9s", "interval": "1s", "sampling": "1s"}
GROUP = {"instance": 1, "name": "Group"}
LINKS = dict.fromkeys(("input", "setpoint", "output"), "/3303/0")
OBJECTS = str(ROOT / "tests/system/lwm2m/objects")


def with_client(**keys):
    return {"virtualClients": [{**CLIENT, "tags": [TAG], **keys}]}


BRIDGES = [
    {**TOP, "stateDir": "state", "logLevel": "debug", "history": {"keep": "9d", "only": ["a"]}},
    {"opcua": {"listen": "127.0.0.1:4840", "hostNames": ["a"], "security": ["None"]}},
    {"opcua": {"allowSignOnly": True, "anonymous": "observer", "requestDeadline": "9s"}},
    {"opcua": {"maxSessions": 9, "maxMonitoredItems": 9, "maxMessageSize": 99999}},
    {"opcua": {"users": [{"name": "a", "passwordFile": "secret", "role": "operator"}]}},
    {"opcua": {"roles": [{"name": "a", "permissions": ["read"]}]}},
    {"onem2m": {"cse": CSE, "ae": AE, "mqtt": {**BROKER, "use": "all"}}},
    {"onem2m": {"cse": TOKEN_CSE, "expose": ["a"], "discover": ["a"], "onDemand": True}},
    {"onem2m": {"cse": TOKEN_CSE, "checkInterval": "9s", "maxInstances": 9}},
    {"onem2m": {"cse": TOKEN_CSE, "originators": {"observer": "Ca"}}},
    {"lwm2m": {"listen": "127.0.0.1:5683", "listenSecure": "127.0.0.1", "allowUnsecured": True}},
    {"lwm2m": {"allowUnsecured": True, "dynamic": {"3303/5700": True}, **REPORTING}},
    {"lwm2m": {"allowUnsecured": True, "timeout": "9s", "awake": "9s", "maxDevices": 9}},
    {"lwm2m": {"devices": [{"endpoint": "e", **KEY, **REPORTING}], "objects": OBJECTS}},
    with_client(opcua=SESSION, server="coaps://127.0.0.1", lifetime="9s", **KEY),
    with_client(tags=[{**TAG, "type": "float", "writable": False}]),
    with_client(tags=[{**TAG, "object": "i=2", "arguments": ["Int32"]}]),
    with_client(batches=[{**GROUP, "tags": [TAG["path"]]}], composites=[{**GROUP, **LINKS}]),
    with_client(objects=OBJECTS),
    {"ocf": {"devices": [{"name": "a", "url": "coap://127.0.0.1", "period": "9s"}]}},
    {"ocf": {"period": "9s", "timeout": "9s"}},
    {"ocf": {"discovery": {"interfaces": ["lo"], "period": "9s", "port": 9}}},
]
EXAMPLES = {"gateway": GATEWAYS, "profile": PROFILES, "bridge": BRIDGES}

ABSENT = object()
JUNK = "q" * 30  # so far from every word that a loader lists them all
OPC_UA_TYPES = """Boolean SByte Byte Int16 UInt16 Int32 UInt32 Int64 UInt64 Float Double String
    DateTime Guid ByteString XmlElement NodeId ExpandedNodeId StatusCode QualifiedName
    LocalizedText ExtensionObject DataValue Variant DiagnosticInfo""".split()  # noqa: SIM905


def resolved(rule, file):
    """The rule with what it refers to laid under it, and the file that its own parts are in."""
    rule = dict(rule)
    for part in rule.pop("allOf", []):
        inner, file = resolved(part, file)
        rule = inner | rule
    if reference := rule.pop("$ref", None):
        file = reference.partition("#")[0] or file
        target = REGISTRY.resolver().lookup(f"{file}#{reference.partition('#')[2]}")
        inner, file = resolved(target.contents, file)
        rule = inner | rule
    for part in rule.get("anyOf", []):
        inner, _ = resolved(part, file)
        rule = {key: inner[key] for key in inner.keys() - {"type", "required"}} | rule
    return rule, file


class Place(NamedTuple):
    """A value in an example, and its rule. `name` is like buses[].port."""

    kind: str
    name: str
    rule: dict
    example: dict
    path: tuple

    @property
    def value(self):
        value = self.example
        for step in self.path:
            value = value[step]
        return value

    def holding(self, value):
        if not self.path:
            return value
        changed = parent = json.loads(json.dumps(self.example))
        for step in self.path[:-1]:
            parent = parent[step]
        if value is ABSENT:
            del parent[self.path[-1]]
        else:
            parent[self.path[-1]] = value
        return changed


def walk(place, file):
    rule, file = resolved(place.rule, file)
    place = place._replace(rule=rule)
    yield place
    if isinstance(place.value, list):
        parts = [(index, "[]", rule["items"]) for index in range(len(place.value))]
    elif isinstance(place.value, dict) and "properties" in rule:
        parts = [(key, f".{key}", rule["properties"][key]) for key in place.value]
    else:
        parts = []
    for step, suffix, inner in parts:
        below = place._replace(name=place.name + suffix, rule=inner, path=(*place.path, step))
        yield from walk(below, file)


def first_places():
    places = {}
    for kind, examples in EXAMPLES.items():
        for example in examples:
            for place in walk(Place(kind, kind, SCHEMAS[kind], example, ()), PATHS[kind].name):
                places.setdefault(place.name, place)
    return places


PLACES = first_places()
OBJECT_NAMES = [name for name, place in PLACES.items() if "properties" in place.rule]


def members(name):
    """The places of an object's keys, and of the entries of those that are lists."""
    return [PLACES[n] for n in PLACES if re.fullmatch(rf"{re.escape(name)}\.[^.\[]+(\[\])?", n)]


@pytest.fixture
def complaints(tmp_path):
    """Gives what the loader says against a file: nothing if it accepts it."""
    (tmp_path / "secret").write_text("00112233\n")

    def check(kind, content):
        if kind == "profile":
            (tmp_path / "p.json").write_text(json.dumps(content))
            bus = {
                "name": "b",
                "tcp": "127.0.0.1",
                "devices": [device("d", 1, tmp_path / "p.json")],
            }
            content = {"buses": [bus]}
        (tmp_path / "file.json").write_text(json.dumps(content))
        result = (run_bridge if kind == "bridge" else run_ipe)(
            "check", "-c", tmp_path / "file.json"
        )
        assert result.returncode in (0, 2), result.stderr
        return result.stderr if result.returncode else ""

    return check


def offered(complaint):
    """The words that the loader lists in place of a bad one."""
    match = re.search(r"use one of: (.*)", complaint)
    return set(match[1].split(", ")) if match else set()


@pytest.mark.parametrize("kind", SCHEMAS)
def test_the_examples_are_valid(complaints, kind):
    Draft7Validator.check_schema(SCHEMAS[kind])
    for example in EXAMPLES[kind]:
        assert (complaints(kind, example), schema_errors(kind, example)) == ("", [])


@pytest.mark.parametrize("name", OBJECT_NAMES)
def test_schema_and_loader_have_the_same_keys(complaints, name):
    place = PLACES[name]
    keys = set(place.rule["properties"])
    unknown = place.holding({**place.value, JUNK: 1})

    assert offered(complaints(place.kind, unknown)) == keys - {"$schema"}
    assert schema_errors(place.kind, unknown)
    assert [key for key in keys if f"{name}.{key}" not in PLACES] == [], "add it to an example"


def test_every_key_has_a_description_and_its_default():
    for name in OBJECT_NAMES:
        rules = PLACES[name].rule
        for key in rules["properties"]:
            rule = PLACES[f"{name}.{key}"].rule
            text = rule.get("description", "")
            assert re.fullmatch(r"[A-Z].{9,}\.", text), (name, key)
            if "default" in rule:
                default = rule["default"]
                said = default if isinstance(default, str) else json.dumps(default)
                assert text.endswith(f" Default: {said}."), (name, key)
            elif key not in rules.get("required", []):
                assert re.search(r" Default: |\. A \w+ needs ", text), (name, key)


def check_words(place, complaints):
    words = place.rule.get("enum", [])
    if place.name.endswith("arguments[]"):  # The loader does not list them.
        taken = [word for word in OPC_UA_TYPES if not complaints(place.kind, place.holding(word))]
        assert taken == words
    elif isinstance(place.value, str) or words:
        junk = 7 if isinstance(place.value, int) else JUNK
        listed = offered(complaints(place.kind, place.holding(junk)))
        # The examples are the built-in roles, to which a file may add.
        assert listed == set(map(str, words or place.rule.get("examples", []))), place.name


def check_duration(place, complaints):
    """A schema cannot bound a duration, so its description tells the range."""
    complaint = complaints(place.kind, place.holding("99999d"))
    if match := re.search(r"use a duration (from \w+ to \w+)", complaint):
        assert re.search(rf"{match[1]}\b", place.rule["description"]), place.name
    assert bool(match) == ("us|ms" in place.rule.get("pattern", "")), place.name


def other_values(place):
    """Values on both sides of each of the schema's bounds, and far out where it has none."""
    rule = place.rule
    values = ["", []] if isinstance(place.value, list | dict) else ["", 0.5]
    if type(place.value) is int and "enum" not in rule:
        low, high = rule.get("minimum"), rule.get("maximum")
        values += [-(10**10)] if low is None else [low - 1, low]
        values += [10**10] if high is None else [high, high + 1]
    if "maxLength" in rule:
        values += ["a" * rule["maxLength"], "a" * (rule["maxLength"] + 1)]
    if "pattern" in rule:
        values.append("a #/b c")
    if "default" in rule:
        values.append(rule["default"])
    if place.name.endswith(".reference"):
        values.remove(1)  # It is a coil's, which needs a registerType too.
    return values


# Complaints about how a value fits with others, which only `check` can judge.
ABOUT_OTHER_KEYS = re.compile(
    r'has no effect on this bus|lies within "min" and "max"|"invalid" is not a raw value of 16 bits'
    r'|"expect" needs a hidden|"neverRead" forbids|"last" comes before|does not fit in one request'
    r"|there is no readable point|no device could register"
)


def disagreement(place, value, complaints):
    content = place.holding(value)
    complaint, errors = complaints(place.kind, content), schema_errors(place.kind, content)
    if value is ABSENT and " is missing; " not in complaint and not errors:
        return None
    if bool(complaint) == bool(errors) or ABOUT_OTHER_KEYS.search(complaint):
        return None
    return f"{place.name} = {'absent' if value is ABSENT else repr(value)}: {complaint or errors}"


@pytest.mark.parametrize("name", OBJECT_NAMES)
def test_schema_and_loader_take_the_same_values(complaints, name):
    found = []
    for place in members(name):
        if place.name.endswith(".$schema") or place.rule.get("doNotSuggest"):
            continue  # The loader ignores its value.
        check_words(place, complaints)
        if isinstance(place.value, str) and re.fullmatch(r"\d+(ms|s|d)", place.value):
            check_duration(place, complaints)
        values = other_values(place) + ([] if place.name.endswith("[]") else [ABSENT])
        found += filter(None, (disagreement(place, value, complaints) for value in values))
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", [name for name in PLACES if f"{name}[]" in PLACES])
def test_schema_and_loader_bound_a_list_alike(complaints, name):
    """Copies of an entry may clash, so this looks for a complaint that only the length explains."""
    place = PLACES[name]

    def causes(count):
        entries = [copy.deepcopy(place.value[0]) for _ in range(count)]
        for number, entry in enumerate(entries[1:]):
            if isinstance(entry, dict) and "name" in entry:
                entry["name"] = f"n{number}"
        complaint = complaints(place.kind, place.holding(entries))
        return set(re.findall(r"(?:more than|only|at most|1 to) (\d+) [a-zA-Z]", complaint))

    limit = place.rule.get("maxItems")
    if name.endswith(".addresses"):  # There is one for each register.
        assert limit == PLACES[name.replace(".addresses", ".length")].rule["maximum"]
    elif limit:
        assert (causes(limit), bool(causes(limit + 1))) == (set(), True)
    else:
        assert causes(1100) == set()


@pytest.mark.parametrize(
    ("keys", "valid"),
    [
        ({"type": "string"}, False),
        ({"bits": "4-15", "period": "1.5 s"}, True),
        ({"bits": "4-16"}, False),
        ({"period": "5m"}, False),
        ({"scale": 0}, False),
        ({"enum": {}}, False),
        ({"reference": 40001}, False),
        ({"address": "65535"}, True),
        ({"address": "65536"}, False),
        ({"address": "0xFFFF"}, True),
        ({"address": "0x10000"}, False),
    ],
    ids=str,
)
def test_schema_and_loader_agree_on_a_point(complaints, keys, valid):
    content = with_points(at(0) | keys)
    assert (not schema_errors("profile", content), not complaints("profile", content)) == (
        valid,
        valid,
    )


def test_the_projects_own_files_are_valid():
    profiles = ("sdt/profiles", "tests/system/profiles")
    files = {path: "profile" for folder in profiles for path in (ROOT / folder).glob("*.json")}
    files[ROOT / "docs/tutorial/simulated-heater.json"] = "profile"
    files[ROOT / "deploy/gateway.example.json"] = "gateway"
    files[ROOT / "deploy/bridge.example.json"] = "bridge"
    errors = {path.name: schema_errors(kind, read_jsonc(path)) for path, kind in files.items()}
    assert len(errors) > 60
    assert {name: found for name, found in errors.items() if found} == {}
