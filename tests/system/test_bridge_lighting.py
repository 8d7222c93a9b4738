"""The bridge on plain oneM2M resources: the paper's lighting case study, and its policies."""

import itertools
from datetime import UTC, datetime

import pytest
from asyncua import Server, ua

from harness import Relay, free_port, run_bridge, wait_for
from harness.ae import Ae
from harness.bridge import onem2m_section, subscribed
from harness.lighting import ALL, CREATE, DISCOVER, RETRIEVE, TYPE_CONTAINER, Lighting
from harness.scada import CACHED, ONEM2M, status_of, value_of

TYPE_FLEX_CONTAINER = 28
UNIVERSAL = {
    "resourceType",
    "resourceID",
    "resourceName",
    "parentID",
    "creationTime",
    "lastModifiedTime",
}
suffixes = itertools.count(1)


@pytest.fixture
def home(cse, own):
    return own(Lighting(cse, f"-{next(suffixes)}"))


@pytest.fixture
def make_home_bridge(home, make_bridge):
    """Keywords go into the onem2m section. By default the three AEs are exposed."""

    def make(opcua=None, history=None, **keys):
        section = onem2m_section(home.cse, home.bridge_name, **{"expose": home.names, **keys})
        return make_bridge(onem2m=section, opcua=opcua or {}, history=history)

    return make


def type_name(scada, reference):
    return scada.value(reference.TypeDefinition, attribute="BrowseName").Name


def resources(scada, address):
    """The names of the objects below it."""
    children = scada.children(address).items()
    return {name for name, child in children if child.NodeClass == ua.NodeClass.Object}


def test_the_case_study_has_the_papers_structure(home, make_home_bridge, make_scada):
    scada = make_scada(make_home_bridge())
    objects = scada.children(ua.NodeId(ua.ObjectIds.ObjectsFolder))
    assert objects["cse-mn"].NodeId == scada.id("cse-mn")
    assert type_name(scada, objects["cse-mn"]) == "cseBaseObjectType"

    base = scada.children("cse-mn")
    assert set(base) == {*UNIVERSAL, "CSE-ID", "cseType", *home.names}
    assert (scada.value("cse-mn/CSE-ID"), scada.value("cse-mn/cseType")) == ("/id-mn", 2)
    assert base["CSE-ID"].ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty)
    assert base[home.ae1].ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasComponent)
    assert type_name(scada, base[home.ae1]) == "aeObjectType"

    ae = scada.children(f"cse-mn/{home.ae2}")
    assert set(ae) == {*UNIVERSAL, "AE-ID", "App-ID", "light"}
    assert type_name(scada, ae["light"]) == "containerObjectType"

    path = f"cse-mn/{home.ae2}/light"
    light = scada.children(path)
    assert set(light) == {*UNIVERSAL, "currentNrOfInstances", "latest", "CI1", "CI2"}
    assert resources(scada, f"cse-mn/{home.ae1}/light") == {"CI1"}
    assert type_name(scada, light["CI1"]) == "contentInstanceObjectType"
    names = ["currentNrOfInstances", "CI1/content", "CI2/content", "CI2/contentSize", "latest"]
    assert [scada.value(f"{path}/{name}") for name in names] == [2, "ON", "OFF", 3, "OFF"]
    created = home.admin.get(f"{home.ae2}/light/CI2")["ct"]
    moment = datetime.strptime(created, "%Y%m%dT%H%M%S,%f").replace(tzinfo=UTC)
    assert scada.value(f"{path}/CI2/creationTime") == moment
    assert scada.read(f"{path}/latest").SourceTimestamp == moment

    gateway = scada.children(f"cse-mn/{home.gateway}")
    assert type_name(scada, gateway["containers_group"]) == "groupObjectType"
    group = f"cse-mn/{home.gateway}/containers_group"
    lights = [scada.value(f"cse-mn/{name}/light/resourceID") for name in (home.ae1, home.ae2)]
    assert scada.value(f"{group}/memberIDs") == lights
    assert (scada.value(f"{group}/memberType"), scada.value(f"{group}/maxNrOfMembers")) == (3, 10)
    enumeration = scada.value(f"{group}/memberType", attribute="DataType")
    assert scada.value(enumeration, attribute="BrowseName").Name == "ResourceDataType"


def test_a_light_is_switched_and_watched(home, make_home_bridge, make_scada, binding):
    mqtt = {"url": home.cse.broker.url, "use": binding.removeprefix("mqtt-")}
    keys = {} if binding == "http" else {"mqtt": mqtt, "cse": {"id": home.cse.id}}
    bridge = make_home_bridge(**keys)
    scada = make_scada(bridge)
    light = f"{home.ae1}/light"
    latest = f"cse-mn/{light}/latest"
    twice = {latest: "OFF", scada.id(latest): "DIM"}
    assert scada.start_write(twice).result() == ["Good", "BadInvalidArgument"]
    assert home.latest(light) == "OFF"
    assert scada.value(latest, CACHED) == "OFF"
    assert light not in subscribed(home.cse, home.bridge_name)

    watch = scada.watch(latest)
    wait_for(lambda: light in subscribed(home.cse, home.bridge_name))
    for content in ("ON", 40, True, {"hue": 120}):
        home.add_instance(light, content)
        watch.wait_for('{"hue":120}' if isinstance(content, dict) else content)
    wait_for(lambda: bridge.status()["onem2m"]["notifications"] >= 3)
    scada.unwatch(watch)
    wait_for(lambda: light not in subscribed(home.cse, home.bridge_name))


def test_reads_honour_max_age_and_share_one_retrieve(home, own, make_home_bridge, make_scada):
    relay = own(Relay(home.cse.port))
    bridge = make_home_bridge(
        cse={"url": f"http://127.0.0.1:{relay.port}/cse-mn"},
        checkInterval="1h",  # so that only reads cause a retrieve
    )
    scada, other = make_scada(bridge), make_scada(bridge)
    latest = f"cse-mn/{home.ae1}/light/latest"
    wait_for(lambda: len(subscribed(home.cse, home.bridge_name)) == 3)
    assert scada.wait_until_good(latest) == "ON"
    home.add_instance(f"{home.ae1}/light", "OFF")
    assert scada.value(latest, max_age=600_000) == "ON"
    assert scada.value(latest, max_age=0) == "OFF"

    def retrieves():
        return relay.sent.count(f"/{home.ae1}/light/la".encode())

    before = retrieves()
    home.add_instance(f"{home.ae1}/light", "DIM")
    relay.hold(wait=False)
    reads = [client.start(client.node(latest).read_value()) for client in (scada, other) * 5]
    # Each client's requests are taken in order, so its reads wait by the time this is answered.
    assert [client.value(latest, CACHED) for client in (scada, other)] == ["OFF", "OFF"]
    relay.release()
    assert [read.result() for read in reads] == ["DIM"] * 10
    assert retrieves() == before + 1

    relay.hold(wait=False)
    other.client.set_max_concurrent_requests(200)
    waiting = [other.start(other.node(latest).read_data_value(False)) for _ in range(100)]
    assert other.write(latest, "ON") == "BadTooManyOperations"
    late = scada.read(latest)
    assert {status_of(read.result()) for read in waiting} == {"UncertainLastUsableValue"}
    assert (value_of(late), status_of(late)) == ("DIM", "UncertainLastUsableValue")
    relay.release()


def test_an_old_copy_is_never_reported_as_good(home, own, make_home_bridge, make_scada):
    relay = own(Relay(home.cse.port))
    bridge = make_home_bridge(cse={"url": f"http://127.0.0.1:{relay.port}/cse-mn"})
    scada = make_scada(bridge)
    light = f"{home.ae1}/light"
    latest = f"cse-mn/{light}/latest"
    assert scada.value(latest) == "ON"
    home.add_instance(light, "OFF")
    watch = scada.watch(latest)
    watch.wait_for("OFF")
    assert {value_of(each) for each in watch.values if status_of(each) == "Good"} == {"OFF"}

    # The CSE is lost, and a change is missed meanwhile.
    wait_for(lambda: light in subscribed(home.cse, home.bridge_name))
    relay.lose = b"HTTP"
    wait_for(lambda: scada.status(latest) != "Good" and not bridge.status()["onem2m"]["online"])
    watch.wait_for(status="BadNotConnected")
    assert home.admin.delete(f"{light}/{home.bridge_name}.opcua").ok
    home.add_instance(light, "DIM")
    watch.values.clear()
    relay.lose = b""
    watch.wait_for("DIM")
    assert {value_of(each) for each in watch.values if status_of(each) == "Good"} == {"DIM"}


def test_latest_falls_back_when_its_instance_is_deleted(home, make_home_bridge, make_scada):
    scada = make_scada(make_home_bridge())
    light = f"{home.ae2}/light"
    watch = scada.watch(f"cse-mn/{light}/latest")
    watch.wait_for("OFF")
    assert home.admin.delete(f"{light}/CI2").ok
    watch.wait_for("ON")


def test_the_tree_is_live(home, make_home_bridge, make_scada):
    scada = make_scada(make_home_bridge(maxInstances=2, checkInterval="1h"))
    ae = f"cse-mn/{home.ae1}"
    assert resources(scada, ae) == {"light"}
    assert resources(scada, f"{ae}/light") == {"CI1"}
    model = scada.watch_model()

    def told(address, verb):
        changes = [change for event in model.events for change in event.Changes or []]
        return any(c.Affected == scada.id(address) and c.Verb & verb for c in changes)

    home.add_container(home.ae1, "dimmer")
    wait_for(lambda: told(f"{ae}/dimmer", ua.ModelChangeStructureVerbMask.NodeAdded))
    assert resources(scada, ae) == {"light", "dimmer"}
    watch = scada.watch(f"{ae}/dimmer/latest")
    watch.wait_for(status="BadNoData")

    home.admin.delete(f"{home.ae1}/dimmer")
    wait_for(lambda: told(f"{ae}/dimmer", ua.ModelChangeStructureVerbMask.NodeDeleted))
    assert resources(scada, ae) == {"light"}
    watch.wait_for(status="BadNodeIdUnknown")
    assert scada.write(f"{ae}/dimmer/latest", 1) == "BadNodeIdUnknown"

    home.add_container(home.ae1, "dimmer")
    home.add_instance(f"{home.ae1}/dimmer", 70)
    watch.wait_for(70)

    for name in ("CI2", "CI3"):
        home.add_instance(f"{home.ae1}/light", "ON", rn=name)
    wait_for(lambda: resources(scada, f"{ae}/light") == {"CI2", "CI3"})


def test_only_what_is_configured_is_exposed(home, make_home_bridge, make_scada):
    bridge = make_home_bridge(expose=[f"{home.ae1}/light", f"{home.ae1}/later"], checkInterval="1s")
    scada = make_scada(bridge)
    home.add_container(home.ae1, "private")
    assert resources(scada, "cse-mn") == {home.ae1}
    assert resources(scada, f"cse-mn/{home.ae1}") == {"light"}
    assert scada.status(f"cse-mn/{home.ae2}/light/latest") == "BadNodeIdUnknown"
    assert scada.write(f"cse-mn/{home.ae1}/private/latest", 1) == "BadNodeIdUnknown"
    wait_for(lambda: bridge.status()["problems"] == [f"the CSE has no cse-mn/{home.ae1}/later"])
    home.add_container(home.ae1, "later")
    wait_for(lambda: resources(scada, f"cse-mn/{home.ae1}") == {"light", "later"})
    wait_for(lambda: bridge.status()["healthy"])


def test_resources_are_discovered_by_label(home, make_home_bridge, make_scada):
    label = f"scada-{home.bridge_name}"
    home.add_container(home.ae2, "meter", lbl=[label])
    scada = make_scada(make_home_bridge(expose=None, discover=[label], checkInterval="200ms"))
    assert resources(scada, "cse-mn") == {home.ae2}
    assert resources(scada, f"cse-mn/{home.ae2}") == {"meter"}
    assert home.admin.update(f"{home.ae1}/light", {"m2m:cnt": {"lbl": [label]}}).ok
    assert home.admin.update(f"{home.ae2}/meter", {"m2m:cnt": {"lbl": None}}).ok
    wait_for(lambda: resources(scada, "cse-mn") == {home.ae1})
    assert scada.wait_until_good(f"cse-mn/{home.ae1}/light/latest") == "ON"


def test_on_demand_loads_only_what_clients_ask_for(home, make_home_bridge, make_scada):
    bridge = make_home_bridge(expose=None, onDemand=True)
    scada = make_scada(bridge)
    wait_for(lambda: bridge.status()["onem2m"]["online"])
    assert bridge.status()["onem2m"]["resources"] == 1
    assert resources(scada, "cse-mn") >= set(home.names)
    assert subscribed(home.cse, home.bridge_name) == set()
    assert resources(scada, f"cse-mn/{home.ae1}") == {"light"}
    assert subscribed(home.cse, home.bridge_name) == {home.ae1}

    # A client that has stored its NodeIds or paths does not browse first.
    scada.watch(f"cse-mn/{home.ae2}/light/latest").wait_for("OFF")
    path = [f"{scada.ns}:{name}" for name in (home.gateway, "containers_group", "memberType")]
    found = scada.run(scada.node("cse-mn").get_child(path))
    assert scada.value(found.nodeid) == 3
    assert scada.status(f"cse-mn/{home.ae2}/nothing/latest") == "BadNodeIdUnknown"


def test_policies_limit_each_role(home, make_home_bridge, make_scada):
    privileges = {home.bridge_id: ALL, "Cpanel": RETRIEVE | DISCOVER | CREATE, "Cguest*": RETRIEVE}
    policy = home.add_policy(home.ae1, "lamp_acp", privileges)
    home.add_container(home.ae1, "lamp", acpi=[policy])
    home.add_instance(f"{home.ae1}/lamp", "ON")
    secret = home.add_policy(home.ae1, "secret_acp", {"all": ALL}, readable=False)
    home.add_container(home.ae1, "secret", acpi=[secret])
    home.change_policy(home.policy_name, {home.bridge_id: ALL, "all": DISCOVER})
    everything = ["browse", "read", "history", "write", "call"]
    roles = [{"name": name, "permissions": everything} for name in ("panel", "guest", "stranger")]
    roles.append({"name": "live", "permissions": ["browse", "read"]})
    names = ["observer", "operator", "live", "panel", "guest", "stranger"]
    bridge = make_home_bridge(
        opcua={"roles": roles, "users": [{"name": name, "role": name} for name in names]},
        history={},
        originators={"panel": "/id-mn/Cpanel", "guest": "Cguest7", "stranger": "Cstranger"},
        checkInterval="300ms",
    )
    ae = f"cse-mn/{home.ae1}"
    latest = f"{ae}/lamp/latest"
    clients = {name: make_scada(bridge, user=name) for name in names}

    def rights(scada):
        """Whether it is listed, browsed, named, read, written, and its history read."""
        try:
            has_history = scada.history(latest) != []
        except ua.uaerrors.BadUserAccessDenied:
            has_history = False
        statuses = [
            scada.browse_status(f"{ae}/lamp").name,
            status_of(scada.read(latest, attribute="DisplayName")),
            scada.status(latest),
            scada.write(latest, "ON"),
        ]
        assert set(statuses) <= {"Good", "BadUserAccessDenied"}
        return ["lamp" in scada.children(ae), *(s == "Good" for s in statuses), has_history]

    for name in ("operator", "panel", "guest"):
        clients[name].wait_until_good(latest)
    assert {name: rights(scada) for name, scada in clients.items()} == {
        "operator": [True] * 6,
        "panel": [True] * 6,
        "observer": [True, True, True, True, False, True],
        "guest": [True, True, True, True, False, True],
        "live": [True, True, True, True, False, False],
        "stranger": [False] * 6,
    }
    assert home.admin.get(f"{home.ae1}/lamp")["cni"] == 3
    bridge.wait_for_log(f"refused to let stranger at 127.0.0.1 read {latest}: the role stranger")
    bridge.wait_for_log(f'guest at 127.0.0.1 writes {latest} = "ON": BadUserAccessDenied')

    guest = clients["guest"]
    shown = guest.value(latest, attribute="RolePermissions")
    may_write = [p.RoleId for p in shown if p.Permissions & ua.PermissionType.Write]
    assert may_write == [ua.NodeId(ua.ObjectIds.WellKnownRole_Operator), ua.NodeId("panel", 1)]
    assert guest.value(latest, attribute="UserRolePermissions") == [shown[3]]
    assert not guest.value(latest, attribute="UserAccessLevel") & 2

    def watch_name(scada):
        made = scada.watch().subscription
        scada.run(made.subscribe_data_change(scada.node(latest), ua.AttributeIds.DisplayName))

    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        watch_name(clients["stranger"])
    watch_name(guest)

    # A policy that the bridge cannot read grants nothing to a role with an originator.
    assert "secret" in clients["operator"].children(ae)
    assert "secret" not in clients["panel"].children(ae)
    bridge.wait_for_log("cannot read the policy")

    spy, watch = clients["stranger"].watch(latest), guest.watch(latest)
    home.add_instance(f"{home.ae1}/lamp", "OFF")
    watch.wait_for("OFF")
    home.change_policy(f"{home.ae1}/lamp_acp", {home.bridge_id: ALL})
    watch.wait_for(status="BadUserAccessDenied")
    spy.wait_for(status="BadUserAccessDenied")
    assert [status_of(value) for value in spy.values] == ["BadUserAccessDenied"]


def test_a_resource_without_a_policy_is_closed_to_originators(home, make_home_bridge, make_scada):
    """The CSE opens it to the bridge, since it lies below the bridge's own AE."""
    bridge = make_home_bridge(
        opcua={"users": [{"name": "guest", "role": "observer"}]},
        originators={"observer": "Cguest"},
        expose=[f"{home.bridge_name}/notes"],
        checkInterval="300ms",
    )
    bridge.wait_for_log("the CSE has no .*/notes")
    owner = Ae(home.cse.url, home.bridge_id)
    assert owner.create(home.bridge_name, TYPE_CONTAINER, {"m2m:cnt": {"rn": "notes"}}).ok
    home.add_instance(f"{home.bridge_name}/notes", "SECRET")
    assert not Ae(home.cse.url, "Cguest").retrieve(f"{home.bridge_name}/notes/la").ok

    latest = f"cse-mn/{home.bridge_name}/notes/latest"
    assert make_scada(bridge).wait_until_good(latest) == "SECRET"
    assert make_scada(bridge, user="guest").status(latest) == "BadUserAccessDenied"


def test_a_new_item_shows_no_old_count_as_good(home, make_home_bridge, make_scada):
    scada = make_scada(make_home_bridge())
    count = f"cse-mn/{home.ae1}/light/currentNrOfInstances"
    assert scada.wait_until_good(count) == 1
    home.add_instance(f"{home.ae1}/light", "OFF")
    watch = scada.watch(count)
    watch.wait_for(2)
    assert [value_of(value) for value in watch.values if status_of(value) == "Good"] == [2]


def test_a_standard_module_has_long_names(home, make_home_bridge, make_scada):
    definition = "org.onem2m.common.moduleclass.battery"
    battery = {"rn": "battery", "cnd": definition, "lvl": 80, "acpi": [home.policy]}
    home.add(home.ae1, TYPE_FLEX_CONTAINER, "cod:bat", battery)
    scada = make_scada(make_home_bridge())
    level = f"cse-mn/{home.ae1}/battery/level"
    assert scada.wait_until_good(level) == 80
    assert scada.write(level, 70) == "Good"
    assert home.admin.get(f"{home.ae1}/battery")["lvl"] == 70


def test_a_role_that_loses_its_right_gets_no_more_values(home, make_home_bridge, make_scada):
    home.change_policy(home.policy_name, {home.bridge_id: ALL, "Cguest": ALL})
    bridge = make_home_bridge(
        opcua={"users": [{"name": "guest", "role": "observer"}]},
        originators={"observer": "Cguest"},
        checkInterval="300ms",
    )
    operator, guest = make_scada(bridge), make_scada(bridge, user="guest")
    latest = f"cse-mn/{home.ae1}/light/latest"
    guest.wait_until_good(latest)
    watches = [scada.watch(latest) for scada in (operator, guest)]
    watches[1].wait_for("ON")
    home.change_policy(home.policy_name, {home.bridge_id: ALL})
    wait_for(lambda: not operator.value(latest, attribute="RolePermissions")[0].Permissions)
    home.add_instance(f"{home.ae1}/light", "SECRET")
    watches[0].wait_for("SECRET")
    bridge.wait_for_log("closing the session of guest")
    assert "SECRET" not in [value_of(value) for value in watches[1].values]


def test_a_right_that_is_lost_twice_is_enforced_twice(home, make_home_bridge, make_scada):
    bridge = make_home_bridge(
        opcua={"users": [{"name": "guest", "role": "observer"}]},
        originators={"observer": "Cguest"},
        checkInterval="300ms",
    )
    operator = make_scada(bridge)
    latest = f"cse-mn/{home.ae1}/light/latest"

    def guest_may():
        return bool(operator.value(latest, attribute="RolePermissions")[0].Permissions)

    operator.wait_until_good(latest)
    for secret in ("FIRST", "SECOND"):
        home.change_policy(home.policy_name, {home.bridge_id: ALL, "Cguest": ALL})
        wait_for(guest_may)
        watches = [scada.watch(latest) for scada in (operator, make_scada(bridge, user="guest"))]
        watches[1].wait_for()
        home.change_policy(home.policy_name, {home.bridge_id: ALL})
        wait_for(lambda: not guest_may())
        home.add_instance(f"{home.ae1}/light", secret)
        watches[0].wait_for(secret)
        assert [session["user"] for session in bridge.status()["opcua"]["sessions"]] == [
            "anonymous"
        ]


def test_a_resource_that_returns_is_under_its_new_policy(home, make_home_bridge, make_scada):
    home.change_policy(home.policy_name, {home.bridge_id: ALL, "Cguest": ALL})
    private = home.add_policy(home.ae1, "private_acp", {home.bridge_id: ALL})
    bridge = make_home_bridge(
        opcua={"users": [{"name": "guest", "role": "observer"}]},
        originators={"observer": "Cguest"},
    )
    operator, guest = make_scada(bridge), make_scada(bridge, user="guest")
    name = f"cse-mn/{home.ae1}/light/resourceID"
    guest.wait_until_good(name)
    watches = [scada.watch(name) for scada in (operator, guest)]
    watches[1].wait_for()
    assert home.admin.delete(f"{home.ae1}/light").ok
    for watch in watches:
        watch.wait_for(status="BadNodeIdUnknown")
    secret = home.add_container(home.ae1, "light", acpi=[private])
    watches[0].wait_for(secret)
    bridge.wait_for_log("closing the session of guest")
    assert secret not in [value_of(value) for value in watches[1].values]


def test_no_subscription_outlives_the_bridge(home, make_home_bridge, make_scada):
    bridge = make_home_bridge()
    light = f"{home.ae1}/light"
    make_scada(bridge).watch(f"cse-mn/{light}/latest")
    wait_for(lambda: subscribed(home.cse, home.bridge_name) == {*home.names, light})
    bridge.kill()
    bridge.start()
    assert make_scada(bridge).value(f"cse-mn/{light}/latest") == "ON"
    wait_for(lambda: subscribed(home.cse, home.bridge_name) == set(home.names))
    assert bridge.stop() == 0
    # The bridge waits only 3 s for the answers to its deletions.
    wait_for(lambda: subscribed(home.cse, home.bridge_name) == set())


def test_it_follows_a_cse_through_a_restart(make_cse, make_bridge, make_scada):
    cse = make_cse("", start=False)
    section = onem2m_section(cse, "bridge", expose=["light_ae1"], checkInterval="500ms")
    bridge = make_bridge(onem2m=section)
    scada = make_scada(bridge)
    latest = "cse-mn/light_ae1/light/latest"
    watch = scada.watch(latest)
    assert scada.status(latest) == "BadNotConnected"
    assert not bridge.status()["healthy"]

    cse.start()
    Lighting(cse)
    watch.wait_for("ON")
    cse.kill()
    watch.wait_for(status="BadNotConnected")
    assert scada.status(latest, CACHED) == scada.write(latest, "OFF") == "BadNotConnected"

    cse.start()  # with an empty database
    Lighting(cse).add_instance("light_ae1/light", "DIM")
    watch.wait_for("DIM")
    assert scada.write(latest, "OFF") == "Good"
    wait_for(lambda: subscribed(cse, "bridge") == {"light_ae1", "light_ae1/light"})


def test_a_remote_cse_is_shown_with_its_resources(make_cse, make_bridge, make_scada):
    # ACME lets nobody give a remoteCSE a policy.
    server = make_cse("", kind="in", settings={"cse.security": {"enableACPChecks": "false"}})
    gateway = make_cse("", registrar=server)
    home = Lighting(gateway)
    home.change_policy(home.policy_name, {"/id-in/Cbridge": ALL})
    scada = make_scada(make_bridge(onem2m=onem2m_section(server, "bridge")))
    folder = scada.children("cse-in")["remote"]
    remote = scada.children(folder.NodeId)["id-mn"]
    assert type_name(scada, remote) == "remoteCSEObjectType"
    assert scada.value("cse-in/id-mn/CSE-ID") == "/id-mn"
    assert resources(scada, remote.NodeId) == {"cseBase"}

    latest = "cse-in/id-mn/cseBase/light_ae1/light/latest"
    watch = scada.watch(latest)
    watch.wait_for("ON")
    assert scada.write(latest, "OFF") == "Good"
    assert home.latest("light_ae1/light") == "OFF"
    home.add_instance("light_ae1/light", "DIM")
    watch.wait_for("DIM")


def test_the_exported_model_loads_into_another_server(tmp_path, make_bridge, make_scada):
    path = tmp_path / "model.xml"
    path.write_text(run_bridge("export", "nodeset").stdout)
    section = {"cse": {"url": f"http://127.0.0.1:{free_port()}/cse"}}
    section["ae"] = {"listen": f"127.0.0.1:{free_port()}"}
    scada = make_scada(make_bridge(onem2m=section))

    async def describe(node):
        """A type's members and subtypes, with all that the two servers must agree on."""
        children = {(await c.read_browse_name()).Name: c for c in await node.get_children()}
        rules = await node.get_referenced_nodes(ua.ObjectIds.HasModellingRule)
        kind = (await node.read_attribute(ua.AttributeIds.DataType, None, False)).Value.Value
        facts = node.nodeid.Identifier, kind and kind.Identifier, [r.nodeid for r in rules]
        return facts, {name: await describe(child) for name, child in children.items()}

    async def imported():
        server = Server()
        await server.init()
        await server.import_xml(path)
        ns = await server.get_namespace_index(ONEM2M)
        labels = await server.get_node(ua.NodeId("/3002/EnumValues", ns)).read_value()
        return await describe(server.get_node(ua.NodeId(1002, ns))), labels

    model, labels = scada.run(imported())
    assert model == scada.run(describe(scada.node(ua.NodeId(1002, scada.ns))))
    assert set(model[1]) > {*UNIVERSAL, "aeObjectType", "flexContainerObjectType"}
    assert [label.DisplayName.Text for label in labels] == ["IN_CSE", "MN_CSE", "ASN_CSE"]
