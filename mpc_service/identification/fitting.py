"""One output's model from a record of any length, by one criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.identification.channel import Channel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.noise import Noise, fit_noise, independent_samples
from mpc_service.identification.regression import Kind, Regression, Solution, deserves_order
from mpc_service.identification.search import all_at_once, first_order, prune, search
from mpc_service.identification.views import SAMPLES, coarsest, view_of

POOR_GAIN = 0.25
"""The uncertainty, as a share of a gain, above which it is poorly determined."""


class Method(StrEnum):
    """How a model was fitted."""

    OUTPUT_ERROR = "output error"
    """To the error of a free run."""
    DETRENDED = "detrended output error"
    """The same, with whatever is very slow filtered out of data and model alike."""
    BOX_JENKINS = "Box-Jenkins"
    """Together with a model of the noise, which is what drift and feedback need."""
    ARX = "ARX"
    SUBSPACE = "subspace"


@dataclass(frozen=True)
class OutputModel:
    """An output as the sum of its channels, for drivers that count from nominal."""

    channels: tuple[Channel, ...]
    errors: tuple[float, ...]
    """The standard error of each channel's gain."""
    drift: float = 0.0
    """An integrating output's slope at the nominal inputs."""
    method: Method = Method.OUTPUT_ERROR
    kind: Kind = field(default_factory=Kind)

    @property
    def integrating(self) -> bool:
        """Whether the output ramps after a step."""
        return any(each.integrating for each in self.channels)

    @property
    def sure(self) -> list[Channel]:
        """The channels whose gains are well determined, by two standard errors."""
        return [c for c, error in zip(self.channels, self.errors, strict=True) if 2 * error <= POOR_GAIN * abs(c.gain)]

    @property
    def settling(self) -> float:
        """The seconds in which a transient dies away."""
        return max((each.delay + 5 * each.slowest for each in self.channels), default=0)

    def response(self, record: Record) -> Array:
        """The free run from rest, without the output's offset."""
        return sum((each.response(record) for each in self.channels), self.drift * record.time)

    def transients(self, ages: Array) -> Array:
        """What an unknown first state can add so many seconds after the start, in rows."""
        return np.vstack([np.empty((0, len(ages))), *(each.transients(ages) for each in self.channels)])


class Fitter:
    """Fits the only output of a record. `lead` is as in `Kind`."""

    def __init__(self, record: Record, max_order: int, lead: float = 0.0) -> None:
        self.record = record
        self.view = view_of(record)
        self.max_order = max_order
        self.lead = lead
        self.long = len(record.time) > 2 * SAMPLES
        self._in_pieces = len(self.view.time) * self.view.interval < 0.85 * len(record.time) * record.interval
        # The start of a piece is left out, so it needs no first state.
        self._plain = Regression(self.view, Kind(unsettled=not self._in_pieces, lead=lead))

    def fit(self, method: Method, starts: Sequence[OutputModel] = ()) -> OutputModel:
        """The simplest model that the data support, searched afresh and from each of `starts`."""
        problem = self._plain
        if method is Method.DETRENDED:
            problem = problem.but(noise=Noise.drift(max(self.view.duration / self.view.interval / 40, 10)))
        if method is Method.BOX_JENKINS:
            problem = problem.but(noise=self.noise(starts[0]) if starts else Noise.drift(3))
        problem, best = _settling_or_not(problem)
        problem, best = self._renewed(method, problem, best)
        problem, best = (problem, best) if self._in_pieces else _at_rest_or_not(problem, best)
        found = [self._searched(method, problem, best)]
        if (free := found[0][0]).kind.unsettled:  # the transient may have taken the place of a channel
            rest = free.but(unsettled=False)
            resting = first_order(rest)
            if resting.cost < 10 * best.cost:
                resting = search(rest, resting, self.max_order)
            if _rests(rest, resting, found[0][1]) or self._far_fetched(resting, found[0][1], free):
                found = [(rest, resting)]
        problem = found[0][0]
        for start in (each for each in starts if each.channels):
            other = problem.but(integrating=start.integrating, longest_lag=start.kind.longest_lag)
            rough = other.refine(prune(other, other.refine(start.channels, steps=8)).channels, steps=8)
            # A start of the other kind, settling or integrating, has not been searched from yet.
            if rough.cost < found[0][1].cost and (
                start.integrating != problem.kind.integrating
                or deserves_order(rough, problem.solve(found[0][1].channels))
            ):
                found.append(self._searched(method, other, rough))
        problem, best = min(found, key=lambda each: each[1].cost)
        if method is Method.OUTPUT_ERROR and _move_together(self.view):
            plain = problem.but(integrating=False, longest_lag=3, unsettled=False)
            joint = all_at_once(plain, min(self.max_order, 3))
            if joint.cost < best.cost / 10:
                problem = plain
                best = joint
        model = self._finished(method, problem, best)
        if (
            self._in_pieces
            and model.channels
            and self.view.duration < self.record.duration / 2
            and not model.integrating
        ):
            (errors,) = Regression(self._averaged).centred(self._averaged.outputs - model.response(self._averaged))
            if errors.var() > 2 * np.concatenate(problem.errors(best.channels)).var():
                return self._with_slow_channels(model)
        return model

    def refined(self, model: OutputModel, method: Method) -> OutputModel:
        """The nearest model of the same structure that is best by `method`."""
        problem = self._plain.but(integrating=model.integrating, longest_lag=3)
        if method is Method.BOX_JENKINS:
            problem = problem.but(noise=self.noise(model))
        problem, best = self._renewed(method, problem, problem.refine(model.channels, steps=8))
        best = problem.refine(prune(problem, best).channels)
        return self._finished(method, *((problem, best) if self._in_pieces else _at_rest_or_not(problem, best)))

    def adopted(self, channels: Sequence[Channel], method: Method) -> OutputModel:
        """Channels from elsewhere as they are, with the uncertainties that this record leaves them."""
        problem = self._plain.but(integrating=any(each.integrating for each in channels), longest_lag=3)
        residual = np.concatenate(problem.errors(channels))
        errors = (
            problem.gain_errors(Solution(tuple(channels), residual, float(residual @ residual))) if channels else ()
        )
        return self._with_drift(OutputModel(tuple(channels), tuple(errors), 0.0, method, problem.kind))

    def with_gains(self, model: OutputModel, known: Mapping[int, float]) -> OutputModel:
        """The nearest model in which these drivers have these steady gains. The standard errors stay the data's."""
        errors = {each.driver: error for each, error in zip(model.channels, model.errors, strict=True)}
        usual = model.channels[0] if model.channels else Channel(0, (self.record.duration / 20,), 0.0)
        channels = [each for each in model.channels if known.get(each.driver) != 0 or len(each.numerator) > 1]
        channels += [
            replace(usual, driver=each, numerator=(1.0,)) for each in known if known[each] and each not in errors
        ]
        model = replace(model, kind=replace(model.kind, known=tuple(known.items())))
        if channels and self._in_pieces:
            channels = list(self._on_all_of(self._averaged, model).solve(channels).channels)
        elif channels:
            channels = list(Regression(self.view, model.kind).refine(channels, steps=10).channels)
        kept = tuple(errors.get(each.driver, 0.0) for each in channels)
        return self._with_drift(replace(model, channels=tuple(channels), errors=kept))

    def leftover(self, model: OutputModel) -> tuple[float, float]:
        """The share of the variance that a model leaves, and the number of independent samples in that."""
        errors = np.concatenate(self._plain.but(integrating=model.integrating).errors(model.channels))
        return float(errors @ errors / (self._plain.target @ self._plain.target + 1e-300)), independent_samples(errors)

    def noise(self, model: OutputModel) -> Noise:
        """The noise in what a model leaves."""
        return fit_noise(self._plain.but(integrating=model.integrating).errors(model.channels))

    def _far_fetched(self, resting: Solution, moving: Solution, free: Regression) -> bool:
        """Whether a fit puts most of the output down to its first state, where a start at rest fits 90% too.

        A move soon after the start can be confused with such a state. Only an error that is plain noise settles it.
        """
        plain = self._plain.but(unsettled=False, integrating=free.kind.integrating)
        at_rest, unforced = (np.concatenate(plain.errors(each.channels)) for each in (resting, moving))
        errors = np.concatenate(free.errors(moving.channels))
        total = plain.target @ plain.target
        noise = independent_samples(errors) > 0.5 * len(errors)
        return bool(at_rest @ at_rest < 0.01 * total and unforced @ unforced > 0.25 * total and not noise)

    def _renewed(self, method: Method, problem: Regression, best: Solution) -> tuple[Regression, Solution]:
        """The noise model and the channels, each fitted in turn to the other."""
        for _ in range((method is Method.BOX_JENKINS) * (1 if self.long else 2)):
            problem = problem.but(noise=fit_noise(problem.errors(best.channels)))
            best = problem.refine(best.channels, steps=8)
        return problem, best

    def _searched(self, method: Method, problem: Regression, best: Solution) -> tuple[Regression, Solution]:
        best = search(problem, best, self.max_order)
        if not self._in_pieces:  # a first-order model's own error may have hidden a transient, or passed for one
            was = problem.kind.unsettled
            (problem, best) = _at_rest_or_not(problem, best)
            best = search(problem, best, self.max_order) if problem.kind.unsettled and not was else best
        return problem, best

    def _finished(self, method: Method, problem: Regression, best: Solution) -> OutputModel:
        problem, best = self._renewed(method, problem, best)
        if not best.channels:
            return OutputModel((), (), method=method)
        model = OutputModel(best.channels, tuple(problem.gain_errors(best)), 0.0, method, problem.kind)
        return self.regained(model) if self._in_pieces else self._with_drift(model)

    @cached_property
    def _averaged(self) -> Record:
        """All of the record, at the view's interval."""
        return self.record.coarse(round(self.view.interval / self.record.interval))

    def regained(self, model: OutputModel, record: Record | None = None) -> OutputModel:
        """With the numerators that suit a whole record, and without the channels that shrink to nothing there."""
        record = record.coarse(round(self.view.interval / self.record.interval)) if record else self._averaged
        found = self._on_all_of(record, model).solve(model.channels)
        real = [
            (new, error)
            for old, new, error in zip(model.channels, found.channels, model.errors, strict=True)
            if abs(new.gain) > min(error, abs(old.gain) / 2)
        ]
        model = replace(model, channels=tuple(c for c, _ in real), errors=tuple(e for _, e in real))
        return self._with_drift(model, record)

    def _on_all_of(self, record: Record, model: OutputModel) -> Regression:
        noise = Noise.drift(self.view.duration / self.view.interval) if model.kind.noise.white else model.kind.noise
        skip = min(model.settling, record.duration / 4) * model.kind.unsettled
        return Regression(record, replace(model.kind, noise=noise, unsettled=False, skip=skip))

    def _with_drift(self, model: OutputModel, record: Record | None = None) -> OutputModel:
        if not model.integrating:
            return model
        record = record or self.record
        left = record.outputs[0] - replace(model, drift=0.0).response(record)
        time, errors = Regression(record).centred(np.array([record.time, left]))
        return replace(model, drift=float(time @ errors / (time @ time)))

    def _with_slow_channels(self, model: OutputModel) -> OutputModel:
        """Channels that were too slow for the pieces, fitted to averages of what the quick ones leave."""
        record = self.record
        longest = self.view.duration / 8
        pairs = zip(model.channels, model.errors, strict=True)
        quick = [pair for pair in pairs if pair[0].delay + pair[0].slowest < longest]
        if not quick:
            return model
        drivers = record.drivers.copy()
        left = record.outputs - sum(each.response(record) for each, _ in quick)
        drivers[[each.driver for each, _ in quick]] = 0
        rest = replace(record, drivers=drivers, outputs=left).coarse(coarsest(record))
        slow = Fitter(rest, self.max_order).fit(model.method) if rest.moving else OutputModel((), ())
        if not slow.channels or slow.integrating:
            return model
        channels, errors = zip(*quick, *zip(slow.channels, slow.errors, strict=True), strict=True)
        noise = Noise.drift(record.duration / self.view.interval)
        return replace(model, channels=channels, errors=errors, kind=replace(model.kind, noise=noise))


def _move_together(record: Record) -> bool:
    """Whether a few drivers are closely correlated, as under feedback."""
    return 2 <= len(record.moving) <= 8 and np.linalg.eigvalsh(np.corrcoef(record.drivers[record.moving]))[0] < 0.2


def _settling_or_not(problem: Regression) -> tuple[Regression, Solution]:
    """First-order channels, which are very slow or integrate only if that is clearly better."""
    view = problem.record
    best = first_order(problem)
    if all(each.slowest < view.duration / 8 for each in best.channels):
        return problem, best
    slow = problem.but(longest_lag=3)
    ramps = problem.but(integrating=True)
    turned = [Channel(each.driver, (view.interval,), each.delay / 2, integrating=True) for each in best.channels]
    ramping = min(first_order(ramps), first_order(ramps, ramps.solve(turned)), key=lambda each: each.cost)
    settling = slow.refine(best.channels)
    margin = 1 + min(0.1, 10 / independent_samples(settling.residual))
    other, found = (ramps, ramping) if ramping.cost < margin * settling.cost else (slow, settling)
    return (other, found) if found.channels and deserves_order(found, best) else (problem, best)


def _at_rest_or_not(problem: Regression, best: Solution) -> tuple[Regression, Solution]:
    """The fitted first state is given up only if a start at rest explains the data as well, and so pins them down."""
    free = problem.but(unsettled=True)
    rest = problem.but(unsettled=False)
    if 3 * _unknowns(problem, best) > len(problem.rows):
        return rest, rest.refine(best.channels)
    moving, resting = (best if p.kind == problem.kind else p.refine(best.channels, steps=10) for p in (free, rest))
    return (rest, resting) if _rests(rest, resting, moving) else (free, moving)


def _rests(problem: Regression, resting: Solution, moving: Solution) -> bool:
    """Whether the fitted first state explains no more than so many parameters would by chance."""
    chance = min(5 * _unknowns(problem, moving) / independent_samples(moving.residual), 1.5)
    return resting.cost <= (1 + chance) * moving.cost


def _unknowns(problem: Regression, solution: Solution) -> int:
    return sum(len(each.lags) + 1 for each in solution.channels) * len(problem.parts)
