"""What is wrong between the moves and the readings: an entry of the model, a valve, or neither."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mpc_service.assessment import valves
from mpc_service.assessment.excitation import outside_moves
from mpc_service.assessment.operation import Mask, Operation
from mpc_service.assessment.refit import SIGNIFICANT, Estimate, Refit, is_clear
from mpc_service.assessment.responses import Pair, free_run, pairs_of, response
from mpc_service.assessment.valves import Valve
from mpc_service.assessment.whitening import Readings, Whitener
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.identification.regression import orthonormal, without

_FEWEST = 60  # readings
_TELLING = 0.3  # two standard errors, as a share of a step response's size
_REPAIRABLE = 0.5  # the same
_GROWN = 3  # times as large: errors that show a change in the plant or in its loads
_VALVE_SAMPLES = 5_000
_VALVE_SHARE = 0.05  # of an output's whitened variance

Place = tuple[int, int]
"""An output and a driver."""


@dataclass
class Diagnosis:
    """In scaled signals and samples."""

    pairs: dict[Place, Pair] = field(default_factory=dict)
    estimates: dict[Place, Estimate] = field(default_factory=dict)
    suspects: list[Place] = field(default_factory=list)
    undetermined: list[Place] = field(default_factory=list)
    vague: list[Place] = field(default_factory=list)
    """The suspects whose true response is too uncertain for a repair."""
    valves: dict[int, Valve] = field(default_factory=dict)
    fits: dict[int, float] = field(default_factory=dict)
    since: dict[int, int] = field(default_factory=dict)
    """For an output whose model was right at first, the sample from which it was not."""
    unexplained: list[int] = field(default_factory=list)
    """The outputs whose errors follow the moves, though the log cannot tell which entry is wrong."""
    grown: dict[int, int] = field(default_factory=dict)
    """For an output whose errors have grown, and stay so after the changes that were found: from which sample."""
    false_read_backs: list[int] = field(default_factory=list)
    """The inputs whose commands were used instead."""


class Examination:
    """One model, which has no unstable mode, on one log. Raises DomainError."""

    def __init__(self, model: Model, operation: Operation, start: int = 0) -> None:
        """The readings before the sample `start` do not count."""
        self._start = start
        signals, self._model, self._operation = model.signals, model, operation
        self._rows = pairs_of(model, signals.sample_time)
        self.settling = max((each.settling for row in self._rows for each in row.values()), default=1)
        self.outputs = (operation.outputs - nominals(signals.outputs)[:, None]) / scales(signals.outputs)[:, None]
        self.drivers = (operation.drivers - nominals(signals.drivers)[:, None]) / scales(signals.drivers)[:, None]
        self._commands = (operation.commands - nominals(signals.inputs)[:, None]) / scales(signals.inputs)[:, None]

    def diagnose(self) -> Diagnosis:
        """A valve without a read-back is judged last. If it is bad, the entries are judged again behind it."""
        false_read_backs = self._drop_false_read_backs()
        read_back = self._read_back()
        found, refits = self._entries()
        hidden = dict(self._hidden_valves(refits, np.flatnonzero(~read_back).tolist()))
        if hidden:
            for driver, valve in hidden.items():
                (self.drivers[driver],) = valves.positions(self._commands[driver], [valve])
            found, _ = self._entries()
            # The valve's model is too rough for its entries to be blamed as well.
            found.undetermined += [each for each in found.suspects if each[1] in hidden]
            found.suspects = [each for each in found.suspects if each[1] not in hidden]
        for driver in np.flatnonzero(read_back).tolist():
            free = ~self._operation.by_hand[driver]
            own = (each[driver, free][-_VALVE_SAMPLES:] for each in (self._commands, self.drivers))
            if free.sum() > _FEWEST and (sticking := valves.from_read_back(*own)):
                hidden[driver] = sticking
        found.valves = hidden
        found.false_read_backs = false_read_backs
        return found

    def _read_back(self) -> Mask:
        """For each input, whether its positions are other than its commands."""
        return np.asarray(np.ptp(self.drivers[: len(self._commands)] - self._commands, axis=1) > 1e-9)

    def _drop_false_read_backs(self) -> list[int]:
        """The commands replace a read-back that is in other units, or that explains the outputs clearly worse."""
        dropped = []
        before = None
        for driver in np.flatnonzero(self._read_back()).tolist():
            commands = self._commands[driver]
            ours = ~self._operation.by_hand[driver]
            if ours.sum() <= _FEWEST or valves.is_only_noisy(commands[ours], self.drivers[driver, ours]):
                continue
            without_it = self.drivers.copy()
            without_it[driver, ours] = commands[ours]
            before = before or self._deviance(self.drivers)
            after = self._deviance(without_it)
            if after < before - SIGNIFICANT or valves.has_other_units(commands[ours], self.drivers[driver, ours]):
                dropped.append(driver)
                self.drivers = without_it
                before = after
        return dropped

    def _deviance(self, drivers: Array) -> float:
        """-2 log-likelihood of the outputs under these drivers, with every entry free to first order."""
        moves = np.diff(drivers, prepend=drivers[:, :1])
        deviance = 0.0
        for output, errors in self._errors(drivers).items():
            readings = self.readings(output, int(self.readings(output).rows[-_VALVE_SAMPLES:][0]))
            refit = Refit(self._rows[output], moves, errors, readings)
            left = without(refit.whiten(errors), orthonormal(refit.whiten(refit.sensitivities(moves))))
            deviance += len(left) * math.log(left.var() + refit.floor)
        return deviance

    def _errors(self, drivers: Array) -> dict[int, Array]:
        """Each output less the model's prediction, if it has enough readings to be judged."""
        moves = np.diff(drivers, prepend=drivers[:, :1])
        found = {}
        run = None if self._model.is_linear else free_run(self._model, drivers, self._operation.bounds)
        for output, row in enumerate(self._rows):
            if row and len(self.readings(output).rows) >= _FEWEST + 6 * len(row):
                linear = (response(pair.steps, moves[driver]) for driver, pair in row.items() if not pair.absent)
                found[output] = self.outputs[output] - (sum(linear) if run is None else run[output])
        return found

    def readings(self, output: int, start: int = 0) -> Readings:
        """Those that count."""
        return Readings(self.outputs[output], self._operation.bounds, self.settling, max(start, self._start))

    def _entries(self) -> tuple[Diagnosis, dict[int, Refit]]:
        moves = np.diff(self.drivers, prepend=self.drivers[:, :1])
        outside = outside_moves(self._operation, moves, self.settling)
        found = Diagnosis()
        refits = {}
        all_errors = self._errors(self.drivers)
        for output, row in enumerate(self._rows):
            found.pairs |= {(output, driver): pair for driver, pair in row.items()}
            if (errors := all_errors.get(output)) is not None:
                found.fits[output] = _fit(self.readings(output), self.outputs[output], errors, self.settling)
                refits[output] = self._judge(output, partial(_refitted, row, moves, outside, errors), errors, found)
            elif self._model.signals.outputs[output].measured:
                found.undetermined += [(output, driver) for driver, pair in row.items() if not pair.absent]
        return found, refits

    def _judge(
        self, output: int, refitted: Callable[[Readings], tuple[Refit, Array]], errors: Array, found: Diagnosis
    ) -> Refit:
        """Add one output's entries to what was `found`, by the part of the log in which the plant was as it is now."""
        readings = self.readings(output)
        recent = self.readings(output, int(readings.rows[-(len(readings.rows) // 3)]))
        if len(recent.rows) > 3 * _FEWEST and (start := _onset(refitted(recent)[0], errors, readings)):
            found.since[output] = min(start, int(recent.rows[0]))
            readings = self.readings(output, found.since[output])
        refit, regressors = refitted(readings)
        # Readings from before the errors grew cannot vouch for the model.
        if grown := _growth(readings, refit.errors, self.settling):
            later = refitted(self.readings(output, grown))
            if later[0].distinct(later[1]):
                refit, regressors = later
                found.since[output] = grown
            if _growth(readings, np.where(np.arange(len(errors)) < grown, errors, refit.errors), self.settling):
                found.grown[output] = grown
            readings = self.readings(output, found.since.get(output, 0))

        distinct = refit.distinct(regressors)
        blurred = False
        for driver, estimate in refit.estimates(regressors).items():
            found.estimates[output, driver] = estimate
            pair = self._rows[output][driver]
            shown = slice(2 * pair.settling + 2)
            clear = is_clear(pair, estimate.change)
            vague = estimate.uncertainty[shown].max() > _TELLING * np.abs(pair.steps[shown]).max()
            if clear and driver in distinct:
                found.suspects.append((output, driver))
                size = max(np.abs(each[shown]).max() for each in (pair.steps, estimate.steps))
                if estimate.uncertainty[shown].max() > _REPAIRABLE * size:
                    found.vague.append((output, driver))
            elif (clear or vague or output in found.grown) and not pair.absent:
                found.undetermined.append((output, driver))
            blurred |= clear and driver not in distinct
        if blurred or refit.shared_fall(regressors) > 4 * SIGNIFICANT + 0.1 * len(readings.rows):
            found.unexplained.append(output)
        return refit

    def _hidden_valves(self, refits: dict[int, Refit], drivers: list[int]) -> Iterator[tuple[int, Valve]]:
        """Those that explain clearly more of the last samples' errors than any change in the entries can."""
        first = max(len(self._operation.time) - _VALVE_SAMPLES, 0)
        bounds = (0, *(each - first for each in self._operation.bounds if each > first))
        moves = np.diff(self.drivers, prepend=self.drivers[:, :1])[:, first:]
        views = []
        for output, refit in refits.items():
            if len((readings := Readings(self.outputs[output, first:], bounds, self.settling)).rows) > 2 * _FEWEST:
                whiten = Whitener(readings, refit.errors[first:])
                linear = orthonormal(whiten(refit.sensitivities(moves)))
                views.append((refit, whiten, linear, without(whiten(refit.errors[first:]), linear)))
        for driver in drivers:
            commands = self._commands[driver, first:]

            def cost(rows: Array, driver: int = driver, commands: Array = commands) -> Array:
                """The log-likelihood that each valve loses, twice."""
                differences = np.diff(rows - commands, prepend=0)
                total = np.zeros(len(rows))
                for refit, whiten, linear, errors in views:
                    if not (pair := refit.pairs[driver]).absent:
                        effects = without(whiten(response(pair.steps, differences)), linear)
                        floor = refit.floor * len(errors)
                        total += len(errors) * np.log(
                            (((errors - effects) ** 2).sum(axis=1) + floor) / (errors @ errors + floor)
                        )
                return total

            if views and np.ptp(commands):
                valve, lost = valves.best_valve(commands, cost, bands_tried=16)
                if -lost > 3 * SIGNIFICANT + _VALVE_SHARE * min(len(each[3]) for each in views):
                    yield driver, valve


def _refitted(
    row: dict[int, Pair], moves: Array, outside: Array, errors: Array, readings: Readings
) -> tuple[Refit, Array]:
    """The fit, and the moves that it rests on.

    Feedback lets a wrong model predict noise a little better than the right one does, but never twice as well. So such
    a fit is believed though nothing outside moved the inputs, as in a loop that cycles between its limits.
    """
    refit = Refit(row, moves, errors, readings)
    direct = copy(refit)
    direct.improve(moves, max(SIGNIFICANT, 0.02 * len(readings.rows)))
    if direct.variance < refit.variance / 2:
        direct.improve(moves)
        return direct, moves
    refit.improve(outside)
    return refit, outside


def _onset(recent: Refit, errors: Array, readings: Readings) -> int:
    """The likeliest sample from which the plant was as in a `recent` fit, if it clearly was not before; or 0."""
    if recent.errors is errors:
        return 0
    new, old = Whitener(readings, recent.errors)(np.array([recent.errors, errors])) ** 2
    gains = np.cumsum(new - old) / (new.mean() + recent.floor)
    return int(readings.rows[gains.argmax()]) if gains.max() > 2 * SIGNIFICANT else 0


def _growth(readings: Readings, errors: Array, settling: int) -> int:
    """The likeliest sample from which the errors' changes have been several times as large as before, or 0.

    The medians must differ as much, so that a single upset does not count.
    """
    squares = _changes(readings, errors, settling) ** 2 + 1e-24
    splits = np.arange(_FEWEST, len(squares) - 2 * _FEWEST)
    if not len(splits):
        return 0
    before = np.cumsum(squares)[splits - 1] / splits
    rest = len(squares) - splits
    after = np.cumsum(squares[::-1])[rest - 1] / rest
    split = splits[np.argmin(splits * np.log(before) + rest * np.log(after))]
    grown = np.median(squares[split:]) > _GROWN**2 * np.median(squares[:split])
    return int(readings.rows[split]) if grown else 0


def _changes(readings: Readings, series: Array, settling: int) -> Array:
    """From each reading to the one a quarter of the settling time later, along the last axis."""
    values = readings.of(series)
    ahead = max(round(settling / 4 * len(readings.rows) / series.shape[-1]), 1)
    return np.asarray(values[..., ahead:] - values[..., :-ahead])


def _fit(readings: Readings, output: Array, errors: Array, settling: int) -> float:
    changes = _changes(readings, np.array([errors, output]), settling)
    error, change = changes.std(axis=1) if changes.size else (1, 1)
    return float(100 * (1 - error / change)) if change else 100.0
