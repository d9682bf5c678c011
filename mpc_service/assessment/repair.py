"""The re-tune that puts a diagnosis into a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from mpc_service.assessment.diagnosis import Diagnosis, Examination
from mpc_service.assessment.operation import Operation
from mpc_service.assessment.responses import free_run
from mpc_service.assessment.whitening import Readings, Whitener
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.models import make_model
from mpc_service.dynamics.system import Array, rounded
from mpc_service.errors import SpecError
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.models import TransferMatrix
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec

_SAMPLES = 3_000  # the last ones, to which parameters are fitted


def repaired_entries(spec: Spec, found: Diagnosis) -> dict[str, Any]:
    """Each suspect becomes gain G(stretch s), with its new dead time. A discrete entry has its poles moved likewise."""
    assert isinstance(spec.model, TransferMatrix)
    entries = [each.to_dict() for each in spec.model.entries]
    drivers = spec.signals.drivers
    places = {(each["output"], each["input"]): index for index, each in enumerate(entries)}
    changes: dict[str, Any] = {}
    for output, driver in (each for each in found.suspects if each not in found.vague):
        name = spec.outputs[output].name
        pair = found.pairs[output, driver]
        (gain, delay, stretch) = found.estimates[output, driver].change
        shaped = driver
        if pair.absent:  # it has the shape of another entry
            shaped = next(
                u
                for (y, u), each in found.pairs.items()
                if y == output and not each.absent and each.steps is pair.steps
            )
        old = spec.model.entries[places[name, drivers[shaped].name]]
        num, den = np.array(old.num) * gain * drivers[shaped].scale / drivers[driver].scale, np.array(old.den)
        if spec.model.time == "continuous":
            num, den = (each * stretch ** np.arange(len(each))[::-1] for each in (num, den))
            digits = 4 if len(den) <= 3 else 8
        else:
            num, den, digits = *_stretched(num, den, stretch), 12
        samples = max(pair.dead_time + delay, 0)
        new = {
            "num": [rounded(each, digits) for each in num.tolist()],
            "den": [rounded(each, digits) for each in den.tolist()],
            "delay": rounded(round(samples, 1 if spec.model.time == "continuous" else 0) * spec.sample_time, 9),
        }
        if (index := places.get((name, drivers[driver].name))) is None:
            entries.append({"output": name, "input": drivers[driver].name} | new)
        else:
            kept = {"num": (gain, stretch) == (1, 1), "den": stretch == 1, "delay": not delay}
            entries[index] |= (new := {key: value for key, value in new.items() if not kept[key]})
            changes |= {f"model.entries[{index}].{key}": value for key, value in new.items()}
    return changes if len(entries) == len(places) else {"model.entries": entries}


def _stretched(num: Array, den: Array, stretch: float) -> tuple[Array, Array]:
    """In z. The steady gain stays, and an integrator's slope is divided by the stretch."""
    poles = np.roots(den).astype(complex)
    ramps = np.abs(poles - 1) < 1e-6
    moves = (poles.real > 0) | (poles.imag != 0)
    new = np.where(moves, np.where(moves, poles, 1) ** (1 / stretch), poles)
    factor = np.prod((1 - new[~ramps]) / (1 - poles[~ramps])).real / stretch ** ramps.sum()
    return num * factor, np.trim_zeros(den, "f")[0] * np.atleast_1d(np.poly(new)).real


def fitted_parameters(
    spec: Spec, names: Sequence[str], operation: Operation, examination: Examination, found: Diagnosis
) -> dict[str, tuple[float, float]]:
    """Each parameter's value and two standard errors, by the prediction-error method."""
    assert isinstance(spec.model, EquationsModel)
    first = max(len(operation.time) - _SAMPLES, *found.since.values(), 0)
    bounds = (0, *(each - first for each in operation.bounds if each > first))
    outputs = examination.outputs[:, first:]
    drivers = examination.drivers[:, first:]
    readings = {row: Readings(outputs[row], bounds, examination.settling) for row in found.fits}
    start = np.array([spec.model.parameters[each] for each in names])
    sizes = np.where(start != 0, np.abs(start), 1)

    def errors(point: Array) -> Array:
        values = start + sizes * (point - 1)
        trial = patch(
            spec, {f"model.parameters.{name}": value for name, value in zip(names, values.tolist(), strict=True)}
        )
        return outputs - free_run(make_model(trial), drivers, bounds)

    point = np.ones(len(names))
    for _ in range(2):  # the noise is modelled afresh on what the first fit leaves
        left = errors(point)
        filters = {row: Whitener(each, left[row]) for row, each in readings.items() if len(each.rows) > 40}
        noises = {row: each(left[row]).std() + 1e-9 for row, each in filters.items()}

        def whitened(point: Array, filters: dict[int, Whitener] = filters, noises: dict[int, Any] = noises) -> Array:
            try:
                left = errors(point)
            except (SpecError, DomainError):
                left = np.random.default_rng(0).normal(0, 1e6, outputs.shape)
            return np.concatenate([each(left[row]) / noises[row] for row, each in filters.items()])

        fit = least_squares(whitened, point, diff_step=[1e-4] * len(names), ftol=1e-3, xtol=1e-4, max_nfev=8)
        point = fit.x
        slopes = np.asarray(fit.jac)
    deviations = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes + 1e-4 * np.eye(len(names)))))
    values = zip(names, (start + sizes * (point - 1)).tolist(), (2 * sizes * deviations).tolist(), strict=True)
    return {name: (rounded(value, 4), uncertainty) for name, value, uncertainty in values}
