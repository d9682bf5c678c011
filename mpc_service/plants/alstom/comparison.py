"""The plant's open-loop figures beside the published ones, as Markdown tables."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array
from mpc_service.plants.alstom import published
from mpc_service.plants.alstom.figures import bandwidths, escape_time, settling_times, slowest, steady_gains
from mpc_service.plants.alstom.plant import alstom_plant, linear_model, operating_point


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([f"### {title}", "", *lines, ""])


def _matrix(title: str, ours: Array, theirs: Array, met: NDArray[np.bool_], digits: int) -> str:
    def cell(i: int, j: int) -> str:
        value = np.format_float_positional(ours[i, j], digits, fractional=False, trim="-")
        return f"{value if met[i, j] else f'**{value}**'} ({theirs[i, j]:g})"

    rows = [[f"`{name}`", *(cell(i, j) for j in range(4))] for i, name in enumerate(published.OUTPUTS)]
    return _table(title.format(met.sum()), ["", *(f"`{name}`" for name in published.INPUTS)], rows)


def comparison() -> str:
    """The shipped plant's figures beside the published ones, in Markdown."""
    loads = [f"{load}% load" for load in published.LOADS]
    points = [operating_point(load) for load in published.LOADS]
    models = [linear_model(load) for load in published.LOADS]
    steady = [
        [f"`{name}` {published.UNITS[name]}"]
        + [f"{point[name]:.{int(name == 'TGAS')}f} ({value:.8g})" for point, value in zip(points, row, strict=True)]
        for name, row in published.STEADY_OUTPUTS.items()
    ]

    def row(label: str, ours: Iterable[float], style: str, theirs: dict[int, float]) -> list[str]:
        pairs = zip(ours, published.LOADS, strict=True)
        return [
            label,
            *(f"{v:{style}}" + (f" ({theirs[load]:g})" if load in theirs else "") for v, load in pairs),
        ]

    escapes = [escape_time(alstom_plant(load)) for load in published.LOADS]
    dynamics = [
        row(
            "Steady gain, `PSINK` to `PGAS`",
            (steady_gains(m)[2, 4] for m in models),
            ".3f",
            published.PSINK_GAINS,
        ),
        row("`PGAS` in band after -0.2 bar, s", escapes, ".2f", {0: published.PGAS_ESCAPE_TIME}),
        row("Longest time constant, s", (round(slowest(m), -2) for m in models), ".0f", {}),
    ]
    settling = np.transpose([settling_times(load) for load in published.LOADS])
    for name, times in zip(published.OUTPUTS, settling, strict=True):
        dynamics.append(row(f"`{name}` settles after +20% air, s", times, ".0f", {}))
    gains = steady_gains(models[-1])[:, :4]
    their_gains = np.array(published.STEADY_GAINS)
    speeds = bandwidths(models[-1])[:, :4]
    their_speeds = np.array(published.BANDWIDTHS)
    close_gains = abs(gains / their_gains - 1) <= 0.25
    close_speeds = abs(np.log(speeds / their_speeds)) <= np.log(3)
    norms = np.array([np.linalg.norm(steady_gains(model)[:, :4], axis=1) for model in models])
    sizes = [
        [f"`{name}`", *(f"{float(f'{norm:.3g}'):g}" for norm in ours), f"({theirs:g})"]
        for name, ours, theirs in zip(published.OUTPUTS, norms.T, published.LARGEST_GAIN_NORMS, strict=True)
    ]
    parts = [
        _table("Steady outputs", ["", *loads], steady),
        _table("Sink pressure and settling", ["", *loads], dynamics),
        _matrix("Steady gains at 100% load, per kg/s: {} of 16 within 25%", gains, their_gains, close_gains, 3),
        _matrix(
            "Bandwidths at 100% load, rad/s: {} of 16 within a factor of 3",
            speeds,
            their_speeds,
            close_speeds,
            2,
        ),
        _table("Norm of each output's steady gains, not used in the fit", ["", *loads, "Largest"], sizes),
    ]
    return "\n".join(parts)
