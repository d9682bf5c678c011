"""python -m manual.pictures [NAME...] draws docs/images/NAME.svg. A tutorial's comes from the page's own code."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import yaml
from matplotlib.figure import Figure

import mpc_service
from benchmarks.alstom_analysis import SCALINGS
from manual import diagrams
from mpc_service.plants.alstom.specs import alstom_model
from tests.support import valve_battery
from tests.support.pages import code_in
from tests.support.servers import Server

ROOT = Path(__file__).parents[1]
STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "manual",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
}
Panels = Mapping[str, Mapping[str, Any]]
"""For each axis's label, its series by name."""
_GUIDES = ("setpoint", "limit", "band")


def chart(panels: Panels, time: str, per: float = 1) -> Figure:
    """One panel above another. Setpoints and limits are dashed."""
    figure, axes = plt.subplots(len(panels), sharex=True, figsize=(7.5, 0.6 + 1.35 * len(panels)), layout="constrained")
    for axis, (label, lines) in zip(axes, panels.items(), strict=True):
        for name, values in lines.items():
            series = pd.Series(values)
            guide: dict[str, Any] = {"color": "0.4", "ls": "--", "lw": 0.9} if name.strip("_") in _GUIDES else {}
            style = "steps-post" if guide or len(series) < 200 else "default"
            axis.plot(series.index / per, series, label=name, drawstyle=style, **guide)
        axis.set_ylabel(label)
        if len(lines) > 1:
            axis.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel(time)
    return figure


def after_running(page: str, spec_file: str = "", address: str = "") -> dict[str, Any]:
    """The names that a page's Python leaves."""
    names: dict[str, Any] = {}
    with TemporaryDirectory() as folder, chdir(folder):
        if spec_file:
            Path(spec_file).write_text(code_in("yaml", page)[0], "utf-8")
        exec("".join(code_in("python", page)).replace("127.0.0.1:50051", address), names)
    return names


def simulated(plant: Any, controller: Any, scenario: Any, labels: Mapping[str, str]) -> Figure:
    """Some signals of a run, each with its setpoint and its estimate if it has them."""
    trace = mpc_service.simulate(plant, controller, scenario).trace
    only_limited = [f"{each.name}_setpoint" for each in mpc_service.load_spec(controller).outputs if not each.weight]
    trace = trace.drop(columns=only_limited, errors="ignore")
    panels = {
        label: {"plant": trace[name]}
        | {kind: trace[f"{name}_{kind}"] for kind in ("estimate", "setpoint") if f"{name}_{kind}" in trace}
        for name, label in labels.items()
    }
    return chart(panels, "minutes", 60)


def tutorial() -> Figure:
    tank = yaml.safe_load(code_in("yaml", "tutorial")[0])
    return simulated(tank, tank, None, {"temperature": "temperature, °C", "valve": "valve, %"})


def job() -> Figure:
    with TemporaryDirectory() as folder, Server(Path(folder, "store.db")) as server:
        log = pd.DataFrame(after_running("job", address=server.address)["tank"].rows).set_index("time")
    panels = {"temperature, °C": {"reading": log.temperature, "setpoint": log.setpoint}, "valve, %": {"": log.valve}}
    figure = chart(panels, "minutes", 60)
    for sample, label in ((0, "test"), (350, "control"), (750, "aged"), (1250, "repaired")):
        figure.axes[0].axvline(sample / 6, color="0.8", lw=0.8)
        figure.axes[0].text(sample / 6 + 2, 1.02, label, transform=figure.axes[0].get_xaxis_transform())
    return figure


def store() -> Figure:
    run = after_running("over-time", "store.yaml")
    panels = {
        "tariff, per kWh": {"": run["tariff"][:72]},
        "power, kW": {"pump": run["power"], "limit": run["cap"][:72]},
        "stored, kWh": {"store": run["stored"][:72], "limit": run["floor"][:72]},
    }
    return chart(panels, "hours")


def batch() -> Figure:
    runs = after_running("batch", "batch.yaml")["runs"]
    labels = {"temperature": "temperature, K", "feed": "feed, mol/s", "product": "product, mol"}
    panels = {label: {name: trace[signal] for name, trace in runs.items()} for signal, label in labels.items()}
    panels["temperature, K"]["limit"] = 360 + 0 * runs["robust"]["feed"]
    return chart(panels, "minutes", 60)


def alstom() -> Figure:
    traces = {
        name: mpc_service.simulate("alstom", name, "sine-50").trace for name in ("alstom-linear", "alstom-wiener-tuned")
    }
    bands, one = {"CVGAS": 1e4, "MASS": 500, "PGAS": 1e4, "TGAS": 1}, pd.Series([1, 1], [0, 300])
    panels = {
        f"{y}, bands": {name: (each[y] - each[f"{y}_setpoint"]) / band for name, each in traces.items()}
        | {"band": one, "_band": -one}
        for y, band in bands.items()
    }
    return chart(panels, "seconds")


def updraft() -> Figure:
    temperature = mpc_service.simulate("updraft", "updraft-sliding-mode", "start-up").trace["temperature"]
    late = temperature.iloc[25:]
    close_up = {"plant": late, "band": 701 + 0 * late, "_band": 699 + 0 * late}
    return chart({"temperature, °C": {"": temperature}, "close-up, °C": close_up}, "samples", temperature.index[1])


def gaps() -> Figure:
    loads = range(100, -1, -5)
    first, *others = map(alstom_model, loads)
    curves = {
        label: pd.DataFrame(mpc_service.analyse(first, others, scaling=scaling).gaps, columns=loads).iloc[0]
        for scaling, label in SCALINGS.items()
    }
    figure, axis = plt.subplots(figsize=(7.5, 2.4), layout="constrained")
    pd.DataFrame(curves).plot(ax=axis, xlabel="load, %", ylabel="gap from full load", marker=".")
    return figure


def identified() -> Figure:
    column = mpc_service.load_spec(ROOT / "examples/column.yaml")
    found = mpc_service.identify(ROOT / "examples/column-log.csv", ["reflux", "steam"], ["top", "bottom"]).spec
    figure, axes = plt.subplots(2, 2, sharex=True, figsize=(7.5, 3.4), layout="constrained")
    for name, own in zip(("reflux", "steam"), axes.T, strict=True):
        step = {name: [{"kind": "step", "at": 300, "by": 0.01}]}
        for label, spec, style in (("column", column, "-"), ("identified", found, "--")):
            trace = mpc_service.simulate(spec, None, {"duration": 6000, "inputs": _held(spec) | step}).trace
            for output, axis in zip(("top", "bottom"), own, strict=True):
                axis.plot(trace.index / 60, trace[output] - trace[output].iloc[0], style, label=label)
                axis.set_title(f"{output}, after 0.01 more {name}", fontsize=9)
        own[-1].set_xlabel("minutes")
    axes[0, 0].legend()
    return figure


def _held(spec: mpc_service.Spec) -> dict[str, list[dict[str, Any]]]:
    return {each.name: [{"kind": "step", "at": 0, "by": 0}] for each in spec.inputs}


def valves() -> Figure:
    cases = map(valve_battery.draw, range(200))
    errors = [[valve_battery.run(case, read_back)[0] for read_back in (False, True)] for case in cases]
    figure, axis = plt.subplots(figsize=(4.5, 3.4), layout="constrained")
    axis.loglog(*zip(*errors, strict=True), ".")
    axis.axline((1, 1), (2, 2), color="0.4", ls="--", lw=0.9)
    axis.set(xlabel="mean error without read-backs", ylabel="mean error with read-backs")
    return figure


def _named(*signals: str) -> dict[str, str]:
    return {each.partition(",")[0]: each.replace(", ", ",\n") for each in signals}


_REACTOR, _REACTOR_RUN = (ROOT / f"examples/reactor{each}.yaml" for each in ("", "-scenario"))
PICTURES: dict[str, Callable[[], Figure]] = {
    "reactor": lambda: simulated(
        _REACTOR, _REACTOR, _REACTOR_RUN, _named("product, mol/L", "flow, L/min", "feed, mol/L")
    ),
    "fractionator": lambda: simulated(
        "fractionator",
        "fractionator",
        "case-1",
        _named("top_end_point", "bottoms_temperature", "top_draw", "bottoms_duty"),
    ),
    "fractionator-mismatch": lambda: simulated(
        "fractionator", "fractionator", "case-2", _named("top_end_point", "side_end_point", "bottoms_duty")
    ),
    "shell": lambda: simulated(
        "shell", "shell-inferential", "both", _named("slag_thickness, m", "gas_temperature, K", "oxygen, kg/s")
    ),
    **{each.__name__: each for each in (tutorial, job, store, batch, alstom, updraft, gaps, identified, valves)},
    **diagrams.DIAGRAMS,
}


def main(names: Sequence[str]) -> None:
    """Draw these, or all."""
    for name in names or PICTURES:
        with plt.rc_context(STYLE):  # type: ignore[arg-type]
            PICTURES[name]().savefig(ROOT / f"docs/images/{name}.svg", metadata={"Date": None, "Creator": None})
        plt.close()


if __name__ == "__main__":
    main(sys.argv[1:])
