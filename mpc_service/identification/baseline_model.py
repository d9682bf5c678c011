"""A state-space model in which textbook models stand for the outputs that no transfer matrix matched as well."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.system import Array
from mpc_service.identification.logs.record import Record
from mpc_service.identification.result import Fit, Gain
from mpc_service.identification.rivals import Rival
from mpc_service.identification.scoring import CLEARLY, free_run
from mpc_service.identification.tuning import Document, nominal_of
from mpc_service.spec.schema import Spec


def clearly_better(fit: Fit) -> str | None:
    """The method of the baseline that predicts the unseen data clearly better than the model, if one does."""
    method, baseline = max(fit.baselines.items(), key=lambda each: each[1], default=("", 0.0))
    return method if fit.validation is not None and baseline > max(fit.validation + CLEARLY, 20) else None


def can_stand_in(rival: Rival, record: Record, sample_time: float) -> bool:
    """It must settle within the log, and the controller must sample at a multiple of its interval."""
    ratio = sample_time / rival.interval
    return rival.settling < record.duration and round(ratio) >= 1 and abs(ratio - round(ratio)) < 1e-6


def gain_of(rival: Rival, driver: int, fitted: Gain) -> Gain:
    """The rival's steady gain. It is known no better than the two models agree."""
    gain = float(rival.B[driver].sum() / rival.A.sum()) if driver in rival.B else 0.0
    uncertainty = max(fitted.uncertainty or 0, abs(gain - fitted.gain))
    shape = {"order": len(rival.A) - 1, "time_constant": -rival.interval / np.log(rival.radius), "delay": None}
    known = replace(fitted, gain=gain, uncertainty=uncertainty, poorly_determined=True, integrating=False)
    return replace(known, **shape) if gain else fitted


def with_rivals(document: Document, rivals: Mapping[int, Rival], record: Record) -> Document:
    """`document`, which has a sample time, with these outputs' rows replaced. The drivers count from nominal."""
    outputs = list(document["outputs"])
    step = document["sample_time"]
    replaced = {outputs[row]["name"] for row in rivals}
    entries = [each for each in document["model"]["entries"] if each["output"] not in replaced]
    drivers = len(record.drivers)
    A: Array = np.zeros((0, 0))
    B: Array = np.zeros((0, drivers))
    C: Array = np.zeros((len(outputs), 0))
    if entries:
        rest = Spec.from_dict(document | {"model": document["model"] | {"entries": entries}})
        system = discretise(linear_description(rest), rest.signals, step)
        A, B, C = system.A, system.B, system.C
    for row, rival in rivals.items():
        own_A, own_B = _observer_form(rival, drivers, round(step / rival.interval))
        A, B = block_diag(A, own_A) if A.size else own_A, np.vstack([B, own_B])
        C = np.hstack([C, np.outer(np.arange(len(outputs)) == row, np.eye(1, len(own_A)))])
        outputs[row] = outputs[row] | {"nominal": nominal_of(_level(rival, record, row), outputs[row]["scale"])}
    model = {"kind": "state_space", "time": "discrete", "A": A.tolist(), "B": B.tolist(), "C": C.tolist()}
    return document | {"outputs": outputs, "model": model}


def _observer_form(rival: Rival, drivers: int, samples: int) -> tuple[Array, Array]:
    """A and B over so many of its samples, with y the first state. An answer in the same row comes in the next."""
    order = max(len(rival.A), *map(len, rival.B.values())) - 1
    A, B = np.eye(order, k=1), np.zeros((order, drivers))
    A[: len(rival.A) - 1, 0] = -rival.A[1:]
    for driver, coefficients in rival.B.items():
        B[: len(coefficients) - 1, driver] = coefficients[1:]
        B[0, driver] += coefficients[0]
    held = np.linalg.matrix_power(np.block([[A, B], [np.zeros((drivers, order)), np.eye(drivers)]]), samples)
    return held[:order, :order], held[:order, order:]


def _level(rival: Rival, record: Record, row: int) -> float:
    """The output at which the model rests while the drivers are nominal."""
    response = rival.response(record)
    offsets = free_run(rival, record, record.outputs[row], response=response) - response
    firsts = record.drivers[:, list(record.bounds[:-1])]
    at_start = sum(each.sum() / rival.A.sum() * firsts[driver] for driver, each in rival.B.items())
    return float(np.nanmean(offsets[np.array(record.bounds[1:]) - 1] - at_start))
