"""The heavy-oil fractionator of Prett and Morari (1987): seven outputs, three inputs and two unmeasured duties."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mpc_service.errors import InputError
from mpc_service.plants.linear import LinearPlant, linear_rig
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.schema import Spec

NOTE = (
    "The plant is the published linear model in its normalised units: a reconstruction. Its five cases are recalled, "
    "and were not checked against the source."
)
MINUTE = 60
LIMIT = 0.5
MAX_RATE = 0.05 / MINUTE
TOLERANCE = 0.005
INPUTS = ("top_draw", "side_draw", "bottoms_duty")
DISTURBANCES = ("intermediate_duty", "upper_duty")
DRIVERS = INPUTS + DISTURBANCES
SETTINGS = tuple(f"{name}_error" for name in DRIVERS)
"""A scenario's `start`: by what share of its uncertainty each driver's gains are off, from -1 to 1."""

# For each of the DRIVERS: the gain, its uncertainty, and the lag and the dead time in minutes.
# fmt: off
CHANNELS = {
    "top_end_point": (
        (4.05, 2.11, 50, 27), (1.77, 0.39, 60, 28), (5.88, 0.59, 50, 27), (1.20, 0.12, 45, 27), (1.44, 0.16, 40, 27)),
    "side_end_point": (
        (5.39, 3.29, 50, 18), (5.72, 0.57, 60, 14), (6.90, 0.89, 40, 15), (1.52, 0.13, 25, 15), (1.83, 0.13, 20, 15)),
    "top_temperature": (
        (3.66, 2.29, 9, 2), (1.65, 0.35, 30, 20), (5.53, 0.67, 40, 2), (1.16, 0.08, 11, 0), (1.27, 0.08, 6, 0)),
    "upper_reflux_temperature": (
        (5.92, 2.34, 12, 11), (2.54, 0.24, 27, 12), (8.10, 0.32, 20, 2), (1.73, 0.02, 5, 0), (1.79, 0.04, 19, 0)),
    "side_draw_temperature": (
        (4.13, 1.71, 8, 5), (2.38, 0.93, 19, 7), (6.23, 0.30, 10, 2), (1.31, 0.03, 2, 0), (1.26, 0.02, 22, 0)),
    "intermediate_reflux_temperature": (
        (4.06, 2.39, 13, 8), (4.18, 0.35, 33, 4), (6.53, 0.72, 9, 1), (1.19, 0.08, 19, 0), (1.17, 0.01, 24, 0)),
    "bottoms_temperature": (
        (4.38, 3.11, 33, 20), (4.42, 0.73, 44, 22), (7.20, 1.33, 19, 0), (1.14, 0.18, 27, 0), (1.26, 0.18, 32, 0)),
}
# fmt: on
GOALS: dict[str, dict[str, float]] = {
    "top_end_point": {"min": -LIMIT, "max": LIMIT},
    "side_end_point": {},
    "bottoms_temperature": {"weight": 0, "min": -LIMIT},
}
"""The outputs that the problem asks something of."""


class Case(NamedTuple):
    """A true plant, and what disturbs it."""

    errors: tuple[float, ...]
    """For each of the SETTINGS."""
    steps: tuple[float, float]
    """For each of the DISTURBANCES."""


CASES = {
    "case-1": Case((0, 0, 0, 0, 0), (0.5, 0.5)),
    "case-2": Case((-1, -1, -1, 1, 1), (-0.5, -0.5)),
    "case-3": Case((1, -1, 1, 1, 1), (-0.5, -0.5)),
    "case-4": Case((1, 1, 1, 1, 1), (0.5, -0.5)),
    "case-5": Case((-1, 1, 0, 0, 0), (-0.5, -0.5)),
}


def document(
    errors: Sequence[float] = (0,) * 5, outputs: Sequence[str] = tuple(CHANNELS), drivers: Sequence[str] = DRIVERS
) -> dict[str, Any]:
    """The signals and the model, in which each gain is off by its driver's error times its uncertainty."""
    entries = [
        {
            "output": output,
            "input": driver,
            "num": [gain + error * uncertainty],
            "den": [lag * MINUTE, 1],
            "delay": delay * MINUTE,
        }
        for output in outputs
        for driver, error, (gain, uncertainty, lag, delay) in zip(DRIVERS, errors, CHANNELS[output], strict=True)
        if driver in drivers
    ]
    return {
        "name": "fractionator",
        "sample_time": 4 * MINUTE,
        "inputs": [{"name": name, "min": -LIMIT, "max": LIMIT, "max_rate": MAX_RATE} for name in INPUTS],
        "outputs": [{"name": name, **GOALS.get(name, {"weight": 0})} for name in outputs],
        "disturbances": [{"name": name} for name in DISTURBANCES if name in drivers],
        "controller": {"kind": "mpc", "prediction_horizon": 60, "control_horizon": 5},
        "model": {"kind": "transfer_matrix", "time": "continuous", "entries": entries},
    }


def rig() -> Rig:
    """The fractionator, with its five cases."""
    linear = linear_rig(Spec.from_dict(document()))
    return replace(
        linear,
        start=_start,
        settings=SETTINGS,
        # No lag is under two minutes, so shorter steps would show nothing more.
        substeps=lambda sample_time: min(linear.substeps(sample_time), max(1, round(sample_time / MINUTE))),
        scenarios={name: _scenario(name, case) for name, case in CASES.items()},
        note=NOTE,
    )


def _start(settings: Mapping[str, float], interval: float) -> LinearPlant:
    for name, error in settings.items():
        if abs(error) > 1:
            raise InputError(f"start.{name}: must be from -1 to 1, got {error:g}")
    return LinearPlant(Spec.from_dict(document([settings.get(name, 0) for name in SETTINGS])), interval)


def _scenario(name: str, case: Case) -> Scenario:
    gains = f"off by {', '.join(map(str, case.errors))} of their uncertainties" if any(case.errors) else "nominal"
    steps = zip(DISTURBANCES, case.steps, strict=True)
    return Scenario.from_dict(
        {
            "name": name,
            "description": f"The two duties step to {case.steps[0]} and {case.steps[1]}. The gains are {gains}.",
            "duration": 1500 * MINUTE,
            "start": dict(zip(SETTINGS, case.errors, strict=True)),
            "disturbances": {duty: [{"kind": "step", "at": 0, "to": to}] for duty, to in steps},
        },
        InputError,
    )
