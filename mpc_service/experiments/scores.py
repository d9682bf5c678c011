"""How well a run went: errors against bands, and moves against limits."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.experiments.trace import Estimate, Mark, Trace
from mpc_service.spec.signals import Input, Output

_ROUNDING = 1e-9  # of a limit's size; a value this close to a limit is on it


@dataclass(frozen=True)
class OutputScore:
    """An output's distance from its setpoint, between samples too. Integrals are over seconds."""

    unit: str | None
    peak_error: float
    final_error: float
    iae: float
    ise: float
    band: float | None
    lower_limit: float | None
    upper_limit: float | None
    in_band: bool | None
    """Whether it kept its band, or its lower and upper limit. None if it has neither."""
    tracked: bool
    """False if it has no setpoint. Then the errors only say how far it went from its first value."""
    min: float
    max: float
    limits_vary: bool = False
    """Whether the scenario changes its limits. It is judged by those in force at each time."""


@dataclass(frozen=True)
class InputScore:
    """An input's extremes, and the number of moves that broke its limits."""

    unit: str | None
    min: float
    max: float
    peak_rate: float
    lower_limit: float | None
    upper_limit: float | None
    rate_limit: float | None
    limit_violations: int
    rate_violations: int
    limits_vary: bool = False


@dataclass(frozen=True)
class EstimateScore:
    """An estimate less the plant's true value, at the samples that have an estimate."""

    unit: str | None
    peak_error: float
    final_error: float
    coverage: float | None
    """The share of samples with the truth within two standard deviations. None if there are none."""


@dataclass(frozen=True)
class Scores:
    """The content of scores.json."""

    plant: str
    scenario: str
    controller: str
    duration: float
    samples: int
    complete: bool
    in_band: bool
    """No output left its band or limits."""
    violations: int
    """Input limits and rate limits broken, over all inputs and moves."""
    outputs: dict[str, OutputScore]
    inputs: dict[str, InputScore]
    statuses: dict[str, int]
    retunes: tuple[Mark, ...]
    estimates: dict[str, EstimateScore]
    health: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each signal that was ever unhealthy, the number of samples by reason."""
    warnings: dict[str, int] = field(default_factory=dict)
    """How many moves carried each warning, the commonest first."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return asdict(self)


def score(trace: Trace) -> Scores:
    """Score a whole run."""
    outputs = {output.name: score_output(trace, output) for output in trace.outputs}
    inputs = {signal.name: _score_input(trace, signal) for signal in trace.inputs}
    health: dict[str, dict[str, int]] = {}
    for spell in trace.health:
        counts = health.setdefault(spell.signal, {})
        counts[spell.reason] = counts.get(spell.reason, 0) + spell.samples
    return Scores(
        plant=trace.plant,
        scenario=trace.scenario.name,
        controller=trace.controller,
        duration=float(trace.time[-1]),
        samples=len(trace.statuses),
        complete=trace.complete,
        in_band=all(each.in_band is not False for each in outputs.values()),
        violations=sum(each.limit_violations + each.rate_violations for each in inputs.values()),
        outputs=outputs,
        inputs=inputs,
        statuses=dict(Counter(trace.statuses)),
        retunes=trace.retunes,
        estimates={
            name: _score_estimate(estimate, trace.sampled(name))
            for name, estimate in trace.estimates.items()
            if name in trace.values and np.isfinite(estimate.values).any()
        },
        health=health,
        warnings=dict(trace.warnings),
    )


def score_output(trace: Trace, output: Output, start: float = 0, end: float = np.inf) -> OutputScore:
    """Score one output from `start` to `end`."""
    window = (trace.time >= start) & (trace.time <= end)
    time = trace.time[window]
    value = trace.values[output.name][window]
    setpoint = trace.setpoints[output.name][window]
    error = value - setpoint
    # Each interval counts against the setpoint at its beginning, so a step adds nothing before its time.
    left = error[:-1]
    right = value[1:] - setpoint[:-1]
    widths = np.diff(time)
    lower, upper = (limit[window] for limit in trace.limits(output))
    slack = _ROUNDING * (output.band or output.scale)
    inside = bool(np.all((value >= lower - slack) & (value <= upper + slack)))
    return OutputScore(
        unit=output.unit,
        peak_error=float(np.abs(error).max()),
        final_error=float(error[-1]),
        iae=float(widths @ (np.abs(left) + np.abs(right)) / 2),
        ise=float(widths @ (left**2 + right**2) / 2),
        band=output.band,
        lower_limit=output.min,
        upper_limit=output.max,
        in_band=inside if output.limited or _limits_vary(trace, output) else None,
        tracked=output.name not in trace.untracked,
        min=float(value.min()),
        max=float(value.max()),
        limits_vary=_limits_vary(trace, output),
    )


def _limits_vary(trace: Trace, signal: Input | Output) -> bool:
    return any(signal.limit_path(side) in trace.varying for side in ("min", "max"))


def _score_estimate(estimate: Estimate, truth: Array) -> EstimateScore:
    errors = (estimate.values - truth)[np.isfinite(estimate.values)]
    lower, upper = estimate.band()
    covered = ((lower <= truth) & (truth <= upper))[np.isfinite(lower)]
    coverage = float(covered.mean()) if covered.size else None
    return EstimateScore(estimate.unit, float(np.abs(errors).max()), float(errors[-1]), coverage)


def _score_input(trace: Trace, signal: Input) -> InputScore:
    moves = trace.sampled(signal.name)
    changes = np.abs(np.diff(moves, prepend=trace.start[signal.name]))
    for starts in (trace.positions, trace.readings):  # at a take-over the rate counts from the read-back
        changes = np.fmin(changes, np.abs(moves - starts.get(signal.name, np.nan)))
    lower, upper = (limit[:: trace.substeps] for limit in trace.limits(signal))
    slack = _ROUNDING * np.abs(moves).max()
    return InputScore(
        unit=signal.unit,
        min=float(moves.min()),
        max=float(moves.max()),
        peak_rate=float(changes.max() / trace.sample_time),
        lower_limit=signal.min,
        upper_limit=signal.max,
        rate_limit=signal.max_rate,
        limit_violations=int(np.sum((moves < lower - slack) | (moves > upper + slack))),
        rate_violations=int(np.sum(changes > (signal.max_rate or np.inf) * trace.sample_time + slack)),
        limits_vary=_limits_vary(trace, signal),
    )
