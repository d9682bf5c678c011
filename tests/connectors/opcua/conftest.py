from contextlib import ExitStack

import pytest
import yaml

from mpc_service import Controller
from mpc_service.cli.bridge import bridge
from mpc_service.connectors.opcua import clocks
from mpc_service.connectors.opcua.bridge import Bridge, open_link
from mpc_service.connectors.opcua.tags import Tags
from tests.support.opcua import MIXER, ROOT, Dcs, NodeDcs, make_certificate


@pytest.fixture(scope="session")
def started():
    servers = {}
    yield servers
    for each in servers.values():
        each.close()


@pytest.fixture(params=[Dcs, pytest.param(NodeDcs, marks=pytest.mark.slow)], ids=["asyncua", "node-opcua"])
def running_dcs(request, started, tmp_path_factory):
    if request.param not in started:
        started[request.param] = running = request.param(tmp_path_factory.mktemp("dcs"))
        make_certificate(running.directory, "bridge")
    return started[request.param]


@pytest.fixture
def dcs(running_dcs, monkeypatch):
    monkeypatch.setattr(clocks, "_RETRY_SECONDS", 0)
    running_dcs.reset()
    return running_dcs


@pytest.fixture
def document(dcs):
    return yaml.safe_load((ROOT / "examples/opcua/tags.yaml").read_text()) | {"endpoint": dcs.endpoint}


@pytest.fixture
def start(dcs, document):
    """Starts a bridge, and gives a function that moves the simulator's clock on and takes that sample."""
    with ExitStack() as stack:

        def start(controller=None, advisory=False, **changes):
            tags = Tags.from_dict(document | changes)
            link = stack.enter_context(open_link(tags, dcs.directory, 5, advisory))
            outcomes = Bridge(link, tags, controller or Controller(MIXER), advisory).run()

            def sample(seconds=5):
                dcs.set({"time": dcs["time"] + seconds})
                dcs.writes.clear()
                return next(outcomes)

            return sample

        yield start


@pytest.fixture
def command(dcs, document, capsys):
    """Runs the command with a tag file, and gives what it printed."""

    def command(changes=None, **options):
        path = dcs.directory / "tags.yaml"
        path.write_text(yaml.safe_dump(document | (changes or {})))
        bridge(path, **{"controller": MIXER, "count": 1} | options)
        return capsys.readouterr().out

    return command
