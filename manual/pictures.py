"""python -m manual.pictures [NAME...] draws docs/images/NAME.svg. A tutorial's comes from the page's own code."""

import re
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
from manual import diagrams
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


def blocks(page: str, language: str) -> list[str]:
    """The code on a page."""
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / f"docs/{page}.md").read_text("utf-8"), re.M | re.S)


def after_running(page: str, spec_file: str = "", address: str = "") -> dict[str, Any]:
    """The names that a page's Python leaves."""
    names: dict[str, Any] = {}
    with TemporaryDirectory() as folder, chdir(folder):
        if spec_file:
            Path(spec_file).write_text(blocks(page, "yaml")[0], "utf-8")
        exec("".join(blocks(page, "python")).replace("127.0.0.1:50051", address), names)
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
    tank = yaml.safe_load(blocks("tutorial", "yaml")[0])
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
    "shell": lambda: simulated(
        "shell", "shell-inferential", "both", _named("slag_thickness, m", "gas_temperature, K", "oxygen, kg/s")
    ),
    **{each.__name__: each for each in (tutorial, job, store, batch, alstom)},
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
