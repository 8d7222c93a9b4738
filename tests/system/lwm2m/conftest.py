"""One JVM and one OPC UA server serve all tests of LwM2M."""

import pytest

from harness.leshan import Leshan
from harness.lwm2m_site import Site
from harness.plc import Plc


@pytest.fixture(scope="session")
def leshan(tmp_path_factory):
    with Leshan(tmp_path_factory.mktemp("leshan")) as shared:
        yield shared.start()


@pytest.fixture(scope="session")
def shared_plc(tmp_path_factory):
    with Plc(tmp_path_factory.mktemp("plc")) as shared:
        yield shared.start()


@pytest.fixture
def plc(shared_plc):
    """Never stop it."""
    shared_plc.reset()
    return shared_plc


@pytest.fixture(params=["udp", "dtls"])
def transport(request):
    """The bridge and its peers follow it in a test that asks for it."""
    return request.param


@pytest.fixture
def secure(request):
    return "transport" in request.fixturenames and request.getfixturevalue("transport") == "dtls"


@pytest.fixture
def make_site(request, secure):
    """Other keywords go into the lwm2m section."""

    def make(*, history=False, secure=secure, deadline="30s", **settings):
        others = {"opcua": {"requestDeadline": deadline}}
        others |= {"history": {"keep": "1d"}} if history else {}
        return Site(request.getfixturevalue, secure, others, settings)

    return make
