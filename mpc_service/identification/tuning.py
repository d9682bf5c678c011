"""From fitted channels to a spec that runs: nominal values, scales, a sample time, horizons and weights."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array, rounded
from mpc_service.identification.channel import Channel
from mpc_service.identification.fitting import OutputModel
from mpc_service.identification.logs.log import Log
from mpc_service.identification.logs.names import Column
from mpc_service.identification.logs.record import Record
from mpc_service.identification.noise import noise_and_drift
from mpc_service.identification.result import FreeRun, Gain
from mpc_service.identification.scoring import free_run
from mpc_service.spec import limits
from mpc_service.spec.schema import Spec
from mpc_service.tuning.search import Demand
from mpc_service.tuning.tune import Tuning, tune_for

Document = dict[str, Any]

_HORIZON, _LONGEST_HORIZON = 150, 400
_DELAY_STATES = 300
_GAIN_ERRORS, _DELAY_ERROR = (0.3, 0.8), 0.2  # shares; a plant drifts from the day of its test, however good that was
_LEAST_NOISE = 1e-3  # scales


def scale_of(values: Array) -> float:
    """Half the range, as a typical change."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return rounded((high - low) / 2 or abs(high) / 10 or 1, 2)


def nominal_of(value: float, scale: float) -> float:
    """With no more digits than matter."""
    return round(float(value), 3 - math.floor(math.log10(scale))) + 0.0


def valid_range(values: Array) -> tuple[float, float]:
    """Round limits that only a failed instrument would pass. A test covers little of ordinary operation, so they
    lie three times the log's range beyond it, and at least half the signal's size.
    """
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = max(3 * (high - low), max(abs(low), abs(high)) / 2) or 1.0
    unit = 10.0 ** math.floor(math.log10(room / 2))
    return rounded(math.floor((low - room) / unit) * unit), rounded(math.ceil((high + room) / unit) * unit)


def model_document(log: Log, inputs: int, record: Record, centre: Array, models: Sequence[OutputModel]) -> Document:
    """The signals and the model. The drivers of `record` count from `centre`, and the first `inputs` are inputs."""
    scales = np.array([scale_of(each) for each in log.record.drivers])
    gains = np.zeros((len(models), len(scales)))
    for row, model in zip(gains, models, strict=True):
        row[[each.driver for each in model.channels]] = [each.gain for each in model.channels]
    # The operating point must be a steady state, so it is moved until the integrating outputs stand still.
    ramps = [model.integrating for model in models]
    shift = np.zeros(len(scales))
    if any(ramps):
        drifts = np.array([model.drift for model in models])
        shift[:inputs] = scales[:inputs] * np.linalg.lstsq((gains * scales)[ramps, :inputs], -drifts[ramps])[0]
    levels = []
    for readings, model, row in zip(log.record.outputs, models, gains, strict=True):
        if model.channels and not model.integrating:
            response = model.response(record)
            offsets = free_run(model, record, readings[: len(response)], response=response) - response
            readings = offsets[np.array(record.bounds[1:]) - 1] + row @ shift  # once the first state has died away
        levels.append(np.nanmean(readings))

    def signal(column: Column, level: float, scale: float) -> Document:
        unit = {"unit": column.unit} if column.unit else {}
        return {"name": column.name, **unit, "nominal": nominal_of(level, scale), "scale": float(scale)}

    drivers = list(map(signal, log.drivers, centre + shift, scales))
    entries = [
        {
            "output": output.name,
            "input": log.drivers[each.driver].name,
            "num": [rounded(value) for value in reversed(each.numerator)],
            "den": [rounded(value) for value in each.denominator],
            "delay": rounded(round(max(each.delay, 0) / record.interval, 2) * record.interval, 4),
        }
        for output, model in zip(log.outputs, models, strict=True)
        for each in sorted(model.channels, key=lambda each: each.driver)
    ]
    return {
        "inputs": drivers[:inputs],
        "outputs": list(map(signal, log.outputs, levels, map(scale_of, log.record.outputs))),
        **({"disturbances": [each | {"measured": True} for each in drivers[inputs:]]} if drivers[inputs:] else {}),
        "model": {"kind": "transfer_matrix", "time": "continuous", "entries": entries},
    }


def shortest_sample_time(models: Sequence[OutputModel]) -> float:
    """The one below which dead times would make the controller large and slow."""
    longest: dict[int, float] = {}
    for each in (channel for model in models for channel in model.channels):
        longest[each.driver] = max(longest.get(each.driver, 0), each.delay)
    return sum(longest.values()) / _DELAY_STATES


def with_controller(
    document: Document,
    models: Sequence[OutputModel],
    ignored: Collection[str],
    doubtful: Collection[tuple[str, str]],
    interval: float,
    given: float | None,
) -> Document:
    """`document` with a controller that holds every output but those `ignored`, at the `given` sample time if any.

    The `doubtful` pairs of an output and an input have no say in the sample time and the horizon, unless all are so.
    """
    inputs = document["inputs"]
    outputs = [each | {"weight": 0 if each["name"] in ignored else 1} for each in document["outputs"]]
    manipulated = [(o, c) for o, m in zip(outputs, models, strict=True) for c in m.channels if c.driver < len(inputs)]
    held = [(output, channel) for output, channel in manipulated if output["weight"]] or manipulated
    sure = [(o, c) for o, c in held if (o["name"], inputs[c.driver]["name"]) not in doubtful] or held
    times = [_response_time(channel, interval) for _, channel in sure]
    wanted = max(
        min(max(times) / _HORIZON, min(times) / 5), max(times) / _LONGEST_HORIZON, shortest_sample_time(models)
    )
    step = given or rounded(interval * _round_multiple(wanted / interval), 9)
    moves = 5
    least = math.ceil(max(channel.delay for _, channel in held) / step) + moves + 1
    horizon = max(min(math.ceil(max(times) / step), _LONGEST_HORIZON, limits.PREDICTIONS // len(outputs)), least, 10)

    energies = np.zeros(len(inputs))  # of each input's scaled step responses: the diagonal of G'G
    for output, channel in held:
        response = channel.step_response(step, horizon + 1) * inputs[channel.driver]["scale"] / output["scale"]
        energies[channel.driver] += response @ response
    controller = {"kind": "mpc", "prediction_horizon": horizon, "control_horizon": moves}
    weighted = [
        each | {"move_weight": rounded(energy, 2) or 1.0} for each, energy in zip(inputs, energies, strict=True)
    ]
    return {"sample_time": step} | document | {"inputs": weighted, "outputs": outputs, "controller": controller}


def tuned(document: Document, gains: Sequence[Gain], run: FreeRun) -> Tuning:
    """For the gains' uncertainties, and the noise, the drift and the analysers that the model's errors show."""
    step = document["sample_time"]
    interval = run.record.interval
    outputs = []
    noises = {}
    drifts = {}
    for output, errors in zip(document["outputs"], run.record.outputs - run.model, strict=True):
        rows = np.flatnonzero(np.isfinite(errors))
        gap = interval * float(np.median(np.diff(rows))) if len(rows) > 1 else interval
        noise, drift = noise_and_drift(errors[rows])
        outputs.append(output | ({"interval": rounded(gap)} if gap > max(1.5 * interval, step) else {}))
        noises[output["name"]] = noise = rounded(max(noise, _LEAST_NOISE * output["scale"]), 2)
        # Their ratios set how quickly each output's filter runs beside the others'.
        drifts[output["name"]] = float(np.clip(drift * math.sqrt(step / gap), 0.05 * noise, noise))
    estimator = {"kind": "kalman", "sensor_noise": noises, "disturbance_sizes": drifts}
    spec = Spec.from_dict(document | {"outputs": outputs, "estimator": estimator})
    shares = np.reshape([(each.uncertainty or 0) / abs(each.gain or math.inf) for each in gains], (len(outputs), -1))
    errors = shares[:, : len(spec.inputs)].clip(*_GAIN_ERRORS)
    return tune_for(spec, Demand(errors, _DELAY_ERROR, (), np.array(list(noises.values()))))


def _response_time(channel: Channel, interval: float) -> float:
    """When a step response has come within 10% of its end for good. A ramp gets time to outrun its lags."""
    span = max(channel.delay, 0) + (4 + 2 * len(channel.lags)) * channel.slowest
    if channel.integrating:
        return 2 * span + 20 * interval
    response = channel.step_response(span / 400, 400)
    band = 0.1 * max(abs(channel.gain), np.abs(response).max() / 3)
    return float(span / 400 * (1 + np.flatnonzero(np.abs(response - channel.gain) > band).max(initial=0)))


def _round_multiple(least: float) -> int:
    multiples = (int(each * 10**power) for power in range(30) for each in (1, 2, 3, 5))
    return next(each for each in multiples if each >= least)
