"""Trends as Plotly figures in plain data, which is quicker to build than Plotly's own objects."""

import math
from html import escape
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array

PALETTE = ("#2563eb", "#ea7317", "#0f9d8f", "#c0399f", "#6b7f1e", "#14213d")
SETPOINT, BAND, LIMIT, MARK, OUTAGE = "#5b677d", "#dff3e9", "#d9485a", "#7c3aed", "#e6e9ef"
TRUTH, UNHEALTHY, FAULTY, TARGET = "#14213d", "#fdecc8", "#a16207", "#0b9a63"

POINTS = 4_000  # of one line


def colour(index: int) -> str:
    """The colour of the run at `index`."""
    return PALETTE[index % len(PALETTE)]


def tint(colour: str) -> str:
    """A see-through shade of a colour such as `#2563eb`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.16)"


def thin(time: Array, values: Array) -> tuple[Array, Array]:
    """At most about POINTS points, which keep the highest and lowest value of each stretch of time."""
    if len(values) > POINTS:
        width = -(-2 * len(values) // POINTS)
        stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
        starts = np.arange(len(stretches)) * width
        keep = np.unique([0, *(starts + stretches.argmin(1)), *(starts + stretches.argmax(1)), len(values) - 1])
        time = time[keep]
        values = values[keep]
    # The inside of a flat stretch adds nothing to the line.
    corners = np.ones(len(values), dtype=bool)
    corners[1:-1] = (values[1:-1] != values[:-2]) | (values[1:-1] != values[2:])
    return time[corners], values[corners]


class Trend:
    """Signals against time. Every argument is in seconds; the axis is in a unit that suits `duration`."""

    def __init__(self, duration: float) -> None:
        self._unit, self._seconds = ("s", 1) if duration <= 6e3 else ("min", 60) if duration <= 6e4 else ("h", 3600)
        self._duration = duration
        self._data: list[dict[str, Any]] = []
        self._shapes: list[dict[str, Any]] = []
        self._labels: list[dict[str, Any]] = []

    def line(
        self, name: str, time: Array, values: Array, colour: str, *, dash: str = "solid", steps: bool = False
    ) -> None:
        """A signal. With `steps`, each value holds until the next. NaN leaves a gap."""
        style = {"color": colour, "width": 1.7 if dash == "solid" else 1.2, "dash": dash}
        # Plotly reads some HTML in a name.
        self._add(time, values, name=escape(name, quote=False), line=style | {"shape": "hv" if steps else "linear"})

    def dots(self, name: str, time: Array, values: Array, colour: str) -> None:
        """Separate readings. NaN is none."""
        there = np.flatnonzero(~np.isnan(values))
        there = there[:: len(there) // POINTS + 1]
        points = {"x": (time[there] / self._seconds).tolist(), "y": values[there].tolist(), "mode": "markers"}
        style = {"name": escape(name, quote=False), "marker": {"color": colour, "size": 4}}
        self._data.append({"type": "scatter"} | points | style)

    def band(self, time: Array, lower: Array, upper: Array, colour: str) -> None:
        """The area between two signals. Add it before the lines that lie on it."""
        # Plotly would fill across a gap, so each unbroken stretch is drawn alone.
        edges = np.flatnonzero(np.diff(~np.isnan(lower), prepend=False, append=False))
        for part in map(slice, edges[::2], edges[1::2]):
            self._add(time[part], lower[part], line={"width": 0}, hoverinfo="skip")
            self._add(time[part], upper[part], line={"width": 0}, hoverinfo="skip", fill="tonexty", fillcolor=colour)

    def mark(self, time: float, label: str) -> None:
        """A labelled moment."""
        at = time / self._seconds
        self._shapes.append(_upright("line", at, at) | {"line": {"color": MARK, "width": 1.5, "dash": "dot"}})
        text = {"text": escape(label, quote=False), "font": {"color": MARK, "size": 11}, "showarrow": False}
        self._labels.append(text | {"x": at, "y": 1, "yref": "paper", "yanchor": "bottom"})

    def shade(self, start: float, end: float, colour: str = OUTAGE) -> None:
        """A stretch of time, by default greyed."""
        shape = _upright("rect", start / self._seconds, min(end, self._duration) / self._seconds)
        self._shapes.append(shape | {"fillcolor": colour, "line": {"width": 0}, "layer": "below"})

    def figure(self) -> dict[str, Any]:
        """Plotly's `data` and `layout`."""
        axis = {"gridcolor": "#edf0f5", "zeroline": False, "automargin": True, "ticklabelstandoff": 6}
        span = [0, self._duration / self._seconds]
        layout = {
            "margin": {"l": 68, "r": 24, "t": 18, "b": 32},
            "font": {"size": 12, "color": SETPOINT},
            "showlegend": False,
            "hovermode": "x unified",
            "hoverlabel": {"bordercolor": "#e2e7ef", "namelength": 40},
            "xaxis": axis | {"range": span, "ticksuffix": f" {self._unit}", "exponentformat": "none"},
            "yaxis": axis | {"hoverformat": ",.7~g", "nticks": 6, "separatethousands": True},
            "shapes": self._shapes,
            "annotations": self._labels,
        }
        return {"data": self._data, "layout": layout}

    def _add(self, time: Array, values: Array, **style: Any) -> None:
        time, values = thin(time, values)
        x, y = (
            [None if math.isnan(each) else float(f"{each:.10g}") for each in array.tolist()]
            for array in (time / self._seconds, values)
        )
        self._data.append({"type": "scatter", "mode": "lines", "x": x, "y": y} | style)


def plain_layout(**x_axis: Any) -> dict[str, Any]:
    """A trend's look, for a chart whose x axis is not time."""
    layout: dict[str, Any] = Trend(1).figure()["layout"]
    axis = {key: value for key, value in layout["xaxis"].items() if key not in ("range", "ticksuffix")}
    return layout | {"xaxis": axis | x_axis, "hovermode": "closest"}


def _upright(kind: str, start: float, end: float) -> dict[str, Any]:
    return {"type": kind, "x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper"}
