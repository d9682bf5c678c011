import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from mpc_service import Controller
from mpc_service.cli import build
from tests.experiments.test_any_simulator import through_node
from tests.support.pages import blocks
from tests.support.specs import ROOT


def peak(feed, k1=0.8):
    """The flow with the most product, and that product, from the closed form of the steady state."""
    dilution = np.linspace(0.1, 2.5, 24001)
    A = (np.sqrt((dilution + k1) ** 2 + 4 * 0.16 * dilution * feed) - dilution - k1) / (2 * 0.16)
    B = k1 * A / (dilution + 1.6)
    return 10 * dilution[B.argmax()], B.max()


def test_the_tutorial_runs_and_says_what_happens(server, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed, files = {}, "", ["reactor.yaml", "reactor-scenario.yaml"]
    for language, code in blocks("docs/nonlinear.md"):
        if language == "yaml":
            assert (ROOT / "examples" / files[0]).read_text().endswith(code)
            (tmp_path / files.pop(0)).write_text(code)
        elif language == "python":
            exec(code.replace("127.0.0.1:50051", server.address), names)
        elif language == "text":
            assert code in capsys.readouterr().out
        elif language == "sh":
            for line in code.splitlines():
                result = CliRunner().invoke(build(), shlex.split(line)[1:], env={"MPC_SERVICE_SERVER": server.address})
                assert result.exit_code == 0, result.output
                printed += result.stdout
    gives_up = "target: gives up outputs.product.setpoint"
    assert f"moves: {gives_up}" in printed
    assert gives_up in (tmp_path / "out/reactor/report.html").read_text("utf-8")
    trace = pd.read_csv("out/reactor/trace.csv", index_col="time")
    assert list(trace.loc[890, ["product", "feed_estimate"]]) == pytest.approx([1.1, 9.5], abs=1e-3)
    assert (trace["product"].iloc[-1], 1.21) == pytest.approx((peak(9.5)[1],) * 2, abs=0.006)
    assert peak(10, k1=0.72)[1] == pytest.approx(1.17, abs=0.005)

    # Node.js has its own plant and its own copy of the spec.
    signals = ["flow", "product", "feed_estimate"]
    assert through_node(server.address, "reactor.js")[signals].to_numpy() == pytest.approx(trace[signals], abs=2e-3)


@pytest.mark.parametrize("setpoint", [1.27, 1.3, 1.4, 2, 10])
def test_the_target_closes_in_on_a_peak_without_cycling(setpoint):
    controller = Controller(ROOT / "examples/reactor.yaml")
    moves = [controller.step({"product": 1}, {"product": setpoint}, applied={"flow": 4}) for _ in range(2)]
    assert "target: gives up outputs.product.setpoint" in moves[-1].warnings
    assert list(moves[-1].targets.values()) == pytest.approx(peak(10), rel=1e-3)
