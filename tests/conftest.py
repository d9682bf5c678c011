import os

# The tests run on every core already. This must be set before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from uuid import uuid4

import pytest
from hypothesis import settings

import mpc_service
from tests.support.postgres import Cluster
from tests.support.servers import JsonStub, Server, Stub

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full-size", action="store_true", help="run the fault tests at the size that the docs report")


@pytest.fixture
def full_size(request):
    return request.config.getoption("--full-size")


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def store(request, tmp_path):
    """An empty store of each kind."""
    return tmp_path / "store.db" if request.param == "sqlite" else request.getfixturevalue("cluster").database()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server") / "store.db", "--http", "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def service(server):
    with mpc_service.connect(server.address) as connection:
        yield connection


@pytest.fixture
def stub(server):
    bare = Stub(server.address)
    with bare.channel:
        yield bare


@pytest.fixture(params=["grpc", "http"])
def port(request, server):
    """The unary RPCs, once on each port."""
    return request.getfixturevalue("stub") if request.param == "grpc" else JsonStub(server.http)


@pytest.fixture
def name():
    return f"test-{uuid4().hex[:8]}"


@pytest.fixture(params=["local", "remote"])
def make(request):
    """Makes controllers, once in this process and once on a server."""
    if request.param == "local":
        return mpc_service.Controller
    service = request.getfixturevalue("service")
    return lambda spec: service.create(uuid4().hex, spec)


@pytest.fixture
def tank():
    """Makes the spec of y = (2 u + d) / (10 s + 1), sampled every 2 s."""

    def make(u=None, y=None, d=None, **fields):
        u, y, d = (
            {"name": "u", "nominal": 1} | (u or {}),
            {"name": "y", "nominal": 5} | (y or {}),
            {"name": "d", "measured": True} | (d or {}),
        )
        entries = [
            {"output": y["name"], "input": u["name"], "num": [2], "den": [10, 1]},
            {"output": y["name"], "input": d["name"], "num": [1], "den": [10, 1]},
        ]
        document = {
            "name": "tank",
            "sample_time": 2,
            "inputs": [u],
            "outputs": [y],
            "disturbances": [d],
            "model": {"kind": "transfer_matrix", "time": "continuous", "entries": entries},
            "controller": {"kind": "mpc", "prediction_horizon": 4, "control_horizon": 2},
        }
        return mpc_service.load_spec(document | fields)

    return make
