"""The bridge's OPC UA server by itself: certificates, logins and limits."""

import hashlib
import re
import stat

import pytest
from asyncua import ua

from harness import Bridge, wait_for
from harness.scada import Scada, make_certificate

STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
ENCRYPTED = "Basic256Sha256,SignAndEncrypt"
REFUSED = (ua.UaError, ConnectionError)
USERS = [{"name": "scada", "role": "operator"}]


def thumbprint(identity):
    return hashlib.sha1(identity[0].read_bytes()).hexdigest().upper()


@pytest.fixture(scope="module")
def identity(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("client"))


@pytest.fixture(scope="module")
def bridge(tmp_path_factory, identity):
    """As it is by default, with one user and one trusted client."""
    config = {"opcua": {"security": None, "anonymous": None, "users": USERS}}
    with Bridge(tmp_path_factory.mktemp("bridge"), config) as shared:
        assert shared.run("trust", identity[0]).returncode == 0
        yield shared.start()
    assert shared.crashes() == []


def test_only_encrypted_endpoints_and_named_users_are_offered(bridge, make_scada, identity):
    scada = make_scada(bridge, user="scada", security=ENCRYPTED, identity=identity)
    endpoints = scada.run(scada.client.get_endpoints())
    assert sorted(e.SecurityPolicyUri.partition("#")[2] for e in endpoints) == [
        "Aes128_Sha256_RsaOaep",
        "Aes256_Sha256_RsaPss",
        "Basic256Sha256",
    ]
    assert {e.SecurityMode for e in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    assert {t.TokenType for e in endpoints for t in e.UserIdentityTokens} == {
        ua.UserTokenType.UserName
    }


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_each_policy_carries_requests_of_many_chunks(bridge, make_scada, identity, policy):
    security = f"{policy},SignAndEncrypt"
    scada = make_scada(bridge, user="scada", security=security, identity=identity)
    results = scada.read_all([STATE] * 9000)
    assert [result.Value.Value for result in results] == [0] * 9000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"user": "scada", "password": "guess"}, "refused the user scada at 127.0.0.1: wrong pass"),
        ({"user": "nobody"}, "refused a client at 127.0.0.1: its user is not in opcua.users"),
        ({}, "refused a client at 127.0.0.1: .* opcua.anonymous"),
        ({"user": "scada", "security": None}, "refused a client at 127.0.0.1: .* opcua.security"),
    ],
)
def test_a_refused_login_is_logged_with_its_cause(bridge, make_scada, identity, options, cause):
    with pytest.raises(REFUSED):
        make_scada(bridge, **{"security": ENCRYPTED, "identity": identity, **options})
    bridge.wait_for_log(cause)
    assert "guess" not in bridge.log


def test_a_rejected_certificate_can_be_listed_trusted_and_distrusted(bridge, make_scada, tmp_path):
    newcomer = make_certificate(tmp_path)
    login = {"user": "scada", "security": ENCRYPTED, "identity": newcomer}
    with pytest.raises(REFUSED):
        make_scada(bridge, **login)
    bridge.wait_for_log(f"untrusted certificate .* trust -c FILE {thumbprint(newcomer)}")
    rows = [line.split()[:2] for line in bridge.run("certificates").stdout.splitlines()]
    assert ["rejected", thumbprint(newcomer)] in rows

    assert bridge.run("trust", thumbprint(newcomer)[:4]).returncode == 2
    assert bridge.run("trust", thumbprint(newcomer)[:8].lower()).returncode == 0
    assert make_scada(bridge, **login).value(STATE) == 0

    assert bridge.run("distrust", thumbprint(newcomer)).returncode == 0
    with pytest.raises(REFUSED):
        make_scada(bridge, **login)


def test_distrust_ends_the_sessions_of_that_certificate(bridge, make_scada, identity, tmp_path):
    leaver = make_certificate(tmp_path)
    bridge.run("trust", leaver[0])
    stays, goes = (
        make_scada(bridge, user="scada", security=ENCRYPTED, identity=each)
        for each in (identity, leaver)
    )
    assert goes.value(STATE) == 0
    closing = "closing the session of scada .* no longer trusted"
    earlier = len(re.findall(closing, bridge.log))  # in other tests of this bridge
    assert bridge.run("distrust", thumbprint(leaver)).returncode == 0
    bridge.wait_for_log(closing, earlier + 1)
    with pytest.raises(REFUSED):
        goes.value(STATE)
    assert stays.value(STATE) == 0


def test_a_client_must_use_the_uri_of_its_certificate(bridge, make_scada, tmp_path):
    other = make_certificate(tmp_path, "urn:example:scada:other")
    bridge.run("trust", other[0])
    with pytest.raises(REFUSED):
        make_scada(bridge, user="scada", security=ENCRYPTED, identity=other)
    bridge.wait_for_log('its certificate says "urn:example:scada:other"')


def test_even_an_operator_cannot_change_the_address_space(bridge, make_scada, identity):
    scada = make_scada(bridge, user="scada", security=ENCRYPTED, identity=identity)
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        scada.run(scada.client.nodes.objects.add_object(1, "mine"))
    deleted = ua.DeleteNodesParameters(NodesToDelete=[ua.DeleteNodesItem(NodeId=STATE)])
    assert scada.run(scada.client.uaclient.delete_nodes(deleted))[0].name == "BadUserAccessDenied"
    flag = ua.NodeId(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag)
    assert scada.write(flag, True).startswith("Bad")


def test_the_certificate_is_made_once_and_its_key_is_private(make_bridge):
    bridge = make_bridge(opcua={"hostNames": ["plant.example", "192.0.2.7"]})
    own = bridge.folder / "state/pki/own"
    certificate = (own / "certificate.der").read_bytes()
    assert b"plant.example" in certificate
    assert stat.S_IMODE((own / "key.der").stat().st_mode) == 0o600
    assert bridge.stop() == 0
    bridge.start()
    assert (own / "certificate.der").read_bytes() == certificate


def test_limits_refuse_clearly(make_bridge, make_scada):
    limits = {"maxSessions": 2, "maxMonitoredItems": 1, "maxMessageSize": 500_000}
    bridge = make_bridge(opcua=limits)
    scada = make_scada(bridge)
    with Scada(bridge.url), pytest.raises(ua.uaerrors.BadTooManySessions):
        make_scada(bridge)
    bridge.wait_for_log("raise opcua.maxSessions, which is 2")

    scada.watch(STATE).wait_for(0)
    with pytest.raises(ua.uaerrors.BadTooManyMonitoredItems):
        scada.watch(STATE)
    bridge.wait_for_log("raise opcua.maxMonitoredItems, which is 1")

    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        scada.read_all([STATE] * 10001)
    bridge.wait_for_log("names 10001 nodes, and the limit is 10000")

    with pytest.raises(REFUSED):
        scada.write(STATE, "x" * 600_000)
    bridge.wait_for_log("raise opcua.maxMessageSize")
    wait_for(lambda: bridge.running and make_scada(bridge).value(STATE) == 0)
