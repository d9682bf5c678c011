"""From a spec's model to a sampled system, exactly for inputs that hold between samples."""

import math

import numpy as np
from scipy import linalg

from mpc_service.dynamics.modes import balancing, without_hidden_unstable_modes
from mpc_service.dynamics.stiffness import exponential, trimmed, without_residues
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import SpecError
from mpc_service.spec.models import Entry, StateSpace, TransferMatrix
from mpc_service.spec.signals import Signals


def discretise(model: StateSpace | TransferMatrix, signals: Signals, step: float) -> LinearSystem:
    """The model in the user's units, advancing `step` seconds at a time."""
    if model.time == "discrete" and step != signals.sample_time:
        raise SpecError(f"model.time: a discrete model steps {signals.sample_time:g} s at a time, not {step:g} s")
    with np.errstate(all="ignore"):
        if isinstance(model, StateSpace):
            return _finite(_sample_state_space(model, step))
        return without_hidden_unstable_modes(_finite(_sample_entries(model, signals, step)))


def first_responses(model: StateSpace | TransferMatrix, signals: Signals) -> dict[tuple[str, str], int]:
    """For each (output, driver) that is connected, the first sample after a step at which the output moves."""
    if isinstance(model, TransferMatrix):
        first = {}
        for entry in (entry for entry in model.entries if any(entry.num)):
            delay = math.floor(entry.delay_samples(signals.sample_time))
            lag = len(trimmed(entry.den, 1)) - len(trimmed(entry.num, 1)) if model.time == "discrete" else 1
            first[entry.output, entry.input] = max(1, delay + lag)
        return first
    A, B, C = (np.abs(np.sign(matrix)) for matrix in (model.A, model.B, model.C))
    samples = np.where(np.array(model.D or 0.0) != 0, 1, np.zeros((len(C), B.shape[1]), dtype=int))
    reached = B
    for sample in range(1, len(A) + 1):
        samples[(samples == 0) & (C @ reached > 0)] = sample if model.time == "discrete" else 1
        previous = reached
        reached = np.sign(reached + A @ reached)
        if np.array_equal(previous, reached):
            break
    return {
        (signals.outputs[row].name, signals.drivers[column].name): int(samples[row, column])
        for row, column in np.argwhere(samples)
    }


def _finite(system: LinearSystem) -> LinearSystem:
    if not all((np.abs(matrix) < 1e100).all() for matrix in (system.A, system.B, system.C, system.D)):
        raise SpecError("model: overflows within one sample; check that its times are in seconds and its signs")
    return system


def _hold(A: Array, B: Array, duration: float) -> tuple[Array, Array]:
    """The transition matrix over `duration`, and the state that a constant unit input builds in it."""
    order, drivers = B.shape
    block: Array = np.block([[A, B], [np.zeros((drivers, order + drivers))]]) * duration
    if not np.isfinite(block).all():
        return A * np.nan, B * np.nan
    balance = balancing(block)
    held = exponential(block * balance / balance[:, None]) * balance[:, None] / balance
    return held[:order, :order], held[:order, order:]


def _sample_state_space(model: StateSpace, step: float) -> LinearSystem:
    A, B, C = np.array(model.A), np.array(model.B), np.array(model.C)
    D = np.zeros((len(C), B.shape[1])) if model.D is None else np.array(model.D)
    if model.time == "continuous":
        A, B = _hold(A, B, step)
    return LinearSystem(A, B, C, D)


def _realise(entry: Entry, time_unit: float) -> tuple[Array, Array, Array, float]:
    """The controllable canonical form of one entry, with time counted in `time_unit`."""
    order = entry.order
    powers = time_unit ** np.arange(order + 1.0)
    den = np.array(entry.den[-order - 1 :]) * powers
    num = np.concatenate([np.zeros(order), entry.num])[-order - 1 :] * powers
    num, den = num / den[0], den / den[0]
    A = np.eye(order, k=-1)
    A[:1] = -den[1:]
    return A, np.eye(order, 1), num[1:] - num[0] * den[1:], num[0]


def _to_realise(entry: Entry, continuous: bool, step: float) -> Entry:
    """The entry as it is written, unless rounding residues give it poles that outlast a sample."""
    clean = without_residues(entry, step if continuous else 1.0)
    if not (count := entry.order - clean.order):
        return entry
    leading = np.array(entry.den[-entry.order - 1 :][: count + 1]) * step ** np.arange(count + 1.0)
    if continuous and abs(leading[-1] / leading[0]) < 1e50 and np.roots(leading).real.max() < -40:
        return entry
    return clean


def _sample_entries(model: TransferMatrix, signals: Signals, step: float) -> LinearSystem:
    """Each entry has states of its own. All share one shift register per driver for their dead times."""
    rows = {signal.name: index for index, signal in enumerate(signals.outputs)}
    columns = {signal.name: index for index, signal in enumerate(signals.drivers)}
    entries = [entry for entry in model.entries if any(entry.num)]
    continuous = model.time == "continuous"
    order = sum(entry.order for entry in entries)
    A, C = np.zeros((order, order)), np.zeros((len(rows), order))
    # What a driver's value `lag` samples ago adds to the next state (rows of A), or to an output.
    to_state: list[tuple[slice, int, int, Array]] = []
    to_output: list[tuple[int, int, int, float]] = []
    start = 0
    for entry in entries:
        realised = _to_realise(entry, continuous, step)
        row = rows[entry.output]
        column = columns[entry.input]
        own = slice(start, start + realised.order)
        start += entry.order  # a residue's state stays, idle, so that a stored estimate keeps its length
        delay = entry.delay_samples(step)
        whole = math.floor(delay)
        fraction = delay % 1
        a, b, C[row, own], direct = _realise(realised, step if continuous else 1.0)
        A[own, own], held = _hold(a, b, 1) if continuous else (a, b)
        # The newer value acts for the last 1 - fraction of the sample, and the older one before that.
        newer = _hold(a, b, 1 - fraction)[1] if fraction else held
        to_state.append((own, column, whole, newer[:, 0]))
        if fraction:
            to_state.append((own, column, whole + 1, (held - newer)[:, 0]))
        if direct:
            before_move = continuous and delay and column < len(signals.inputs)
            to_output.append((row, column, whole + 1 if before_move else math.ceil(delay), direct))

    lengths = [0] * len(columns)
    for _, column, lag, _ in (*to_state, *to_output):
        lengths[column] = max(lengths[column], lag)
    A = linalg.block_diag(A, *(np.eye(length, k=-1) for length in lengths))
    C = np.hstack([C, np.zeros((len(rows), sum(lengths)))])
    B, D = np.zeros((len(A), len(columns))), np.zeros((len(rows), len(columns)))
    registers = order + np.cumsum([0, *lengths])
    for column in np.flatnonzero(lengths).tolist():
        B[registers[column], column] = 1
    for own, column, lag, effect in to_state:
        (A[own, registers[column] + lag - 1] if lag else B[own, column])[:] += effect
    for row, column, lag, direct in to_output:
        if lag:
            C[row, registers[column] + lag - 1] += direct
        else:
            D[row, column] += direct
    return LinearSystem(A, B, C, D)
