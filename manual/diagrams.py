"""The manual's drawings."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import mpc_service


def _canvas(height: float) -> tuple[Figure, Axes]:
    """In inches."""
    figure = plt.figure(figsize=(7.5, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 7.5), ylim=(0, height))
    axes.axis("off")
    return figure, axes


def _box(axes: Axes, x: float, y: float, width: float, height: float, text: str, colour: str = "#e3ecf7") -> None:
    axes.add_patch(FancyBboxPatch((x, y), width, height, "round,pad=0,rounding_size=0.08", fc=colour, ec="0.3"))
    axes.text(x + width / 2, y + height / 2, text, ha="center", va="center")


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "0.3", "shrinkA": 0, "shrinkB": 0})


def stages() -> Figure:
    """From a sample to a move."""
    figure, axes = _canvas(1.1)
    names = (
        "Check the\nsignals",
        "Estimate\nthe state",
        "Choose the\nsteady target",
        "Plan the\nmoves",
        "Enforce the\nhard limits",
    )
    for place, (name, package) in enumerate(
        zip(names, ("runtime", "estimation", "targets", "control", "runtime"), strict=True)
    ):
        _box(axes, left := 0.85 + 1.2 * place, 0.35, 1, 0.6, name)
        axes.text(left + 0.5, 0.17, f"{package}/", ha="center", va="center", color="0.4")
    for place in range(6):
        _arrow(axes, (0.65 + 1.2 * place, 0.65), (0.85 + 1.2 * place, 0.65))
    axes.text(0.6, 0.65, "sample", ha="right", va="center")
    axes.text(6.9, 0.65, "move", va="center")
    return figure


def horizon() -> Figure:
    """A real plan, for a lag whose setpoint has just stepped."""
    spec = {
        "sample_time": 1,
        "inputs": [{"name": "u", "move_weight": 3}],
        "outputs": [{"name": "y"}],
        "model": {"kind": "state_space", "time": "discrete", "A": [[0.8]], "B": [[0.2]], "C": [[1]]},
        "controller": {"kind": "mpc", "prediction_horizon": 15, "control_horizon": 4},
    }
    plan = mpc_service.Controller(spec).step({"y": 0}, {"y": 1}, plan=True).plan
    assert plan
    figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7.5, 3.2), layout="constrained")
    above.plot([-4, 0], [0, 0], "k")
    above.plot(np.arange(16), [0, *plan.outputs["y"]], ".-", label="predicted")
    above.plot([0, 15], [1, 1], "--", color="0.4", label="setpoint")
    below.plot([-4, 0], [0, 0], "k")
    below.stairs(plan.inputs["u"], np.arange(16), baseline=None, label="planned")
    below.plot([0, 0, 1], [0, *plan.inputs["u"][:1] * 2], lw=3, color="C1", label="applied; then it plans again")
    below.set_xticks([0, 4, 15], ["now", "control horizon M", "prediction horizon P"])
    for axes, label in ((above, "output"), (below, "input")):
        axes.set(ylabel=label, yticks=[])
        axes.legend(loc="lower right")
    return figure


def _gasifier(vessel: str, feeds: Sequence[str], gas: str, bottom: str, side: str) -> Figure:
    figure, axes = _canvas(3.2)
    _box(axes, 2.9, 0.7, 1.7, 2.3, vessel, "#fbeedd")
    for place, feed in enumerate(feeds):
        _arrow(axes, (2.3, height := 2.7 - 0.55 * place), (2.9, height))
        axes.text(2.25, height, feed, ha="right", va="center")
    for height, text in ((2.6, gas), (1.3, side)):
        axes.text(5.25, height, text, va="center")
    _arrow(axes, (4.6, 2.6), (5.2, 2.6))
    _arrow(axes, (3.75, 0.7), (3.75, 0.3))
    axes.text(3.75, 0.15, bottom, ha="center", va="center")
    return figure


DIAGRAMS = {
    "stages": stages,
    "horizon": horizon,
    "alstom-plant": lambda: _gasifier(
        "Fluidised bed\n\nMASS: its mass",
        ("WCOL: coal and limestone", "WAIR: air", "WSTM: steam"),
        "Fuel gas\nCVGAS: calorific value\nPGAS: pressure\nTGAS: temperature",
        "WCHR: char offtake",
        "Disturbances\nPSINK: pressure downstream\ncoal_quality",
    ),
    "shell-plant": lambda: _gasifier(
        "Entrained flow,\nin a cooled wall\n\nslag_thickness:\nfrozen on the wall,\nand not measured",
        ("coal", "oxygen", "steam"),
        "Syngas\ngas_temperature\ngas_flow\nh2_co_ratio",
        "molten slag",
        "wall_duty: heat to the coolant\n\nDisturbances\ncoal_hhv: heating value\ncoolant_temperature",
    ),
}
