"""One output's model from a record of any length."""

from dataclasses import dataclass, field, replace

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.identification.channel import Channel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.regression import Kind, Regression, Solution, deserves_order, independent_samples
from mpc_service.identification.search import all_at_once, first_order, search
from mpc_service.identification.views import SAMPLES, coarsest, view_of

_DRIFTING = 0.1  # the share of the variance above which a slow error is taken for a drift


@dataclass(frozen=True)
class OutputModel:
    """An output as the sum of its channels, for drivers that count from nominal."""

    channels: tuple[Channel, ...]
    errors: tuple[float, ...]
    """The standard error of each channel's gain."""
    drift: float = 0.0
    kind: Kind = field(default_factory=Kind)
    """For a regression on the whole record."""

    @property
    def integrating(self) -> bool:
        """Whether the output ramps after a step."""
        return any(each.integrating for each in self.channels)

    def response(self, record: Record) -> Array:
        """The free run, without the output's offset."""
        return sum((each.response(record) for each in self.channels), self.drift * record.time)


def fit_output(record: Record, max_order: int, trial: tuple[OutputModel, int] | None = None) -> OutputModel:
    """The model of a record's only output.

    `trial` is a model of the samples before some index. If it holds for the rest of a long record, no search is needed.
    """
    readings = record.outputs[0][np.isfinite(record.outputs[0])]
    if len(readings) < 10 or not np.ptp(readings) or not record.moving:
        return OutputModel((), ())
    if trial and len(record.time) > 3 * SAMPLES and _holds(*trial, record):
        return _regained(trial[0], record)
    view = view_of(record)
    problem, best = _character(Regression(view))
    problem, best = _unsettled(problem, best)
    best = search(problem, best, max_order)
    if not problem.kind.fading:  # a first-order model's own error may have hidden a transient
        problem, best = _unsettled(problem, best)
        best = search(problem, best, max_order) if problem.kind.fading else best
    if _move_together(view):
        plain = Regression(view, Kind(longest_lag=3))
        joint = all_at_once(plain, min(max_order, 3))
        one_by_one = Regression(view, replace(problem.kind, span=None)).solve(best.channels)
        if joint.cost < one_by_one.cost / 10:
            problem, best = plain, joint
    if not best.channels:
        return OutputModel((), ())
    kind = replace(problem.kind, span=problem.kind.span or view.duration)
    model = OutputModel(best.channels, tuple(problem.gain_errors(best)), best.drift, kind)
    if len(view.time) == len(record.time):
        return model
    model = _regained(model, record)
    if view.duration < record.duration / 2 and not model.integrating:
        errors = Regression(record).centred(record.outputs - model.response(record))
        if errors.var() > 2 * best.residual.var():
            return _with_slow_channels(model, record, view.duration / 8, max_order)
    return model


def _move_together(record: Record) -> bool:
    """Whether a few drivers are closely correlated, as under feedback."""
    return 2 <= len(record.moving) <= 8 and np.linalg.eigvalsh(np.corrcoef(record.drivers[record.moving]))[0] < 0.2


def _with_slow_channels(model: OutputModel, record: Record, longest: float, max_order: int) -> OutputModel:
    """Channels that were too slow for the pieces, fitted to averages of what the quick ones leave."""
    quick = [
        pair for pair in zip(model.channels, model.errors, strict=True) if pair[0].delay + pair[0].slowest < longest
    ]
    if not quick:
        return model
    drivers, left = record.drivers.copy(), record.outputs - sum(each.response(record) for each, _ in quick)
    drivers[[each.driver for each, _ in quick]] = 0
    slow = fit_output(replace(record, drivers=drivers, outputs=left).coarse(coarsest(record)), max_order)
    if not slow.channels or slow.integrating:
        return model
    channels, errors = zip(*quick, *zip(slow.channels, slow.errors, strict=True), strict=True)
    return OutputModel(channels, errors, kind=replace(model.kind, span=slow.kind.span))


def _holds(model: OutputModel, split: int, record: Record) -> bool:
    """Whether a model's error after `split` is no larger than before it, with no driver new to it."""
    problem = Regression(record, model.kind)
    errors = problem.centred(record.outputs - model.response(record))[0]
    before, after = np.split(errors, [np.searchsorted(problem.rows, split)])
    seen = record.until(split).moving == record.moving
    return bool(model.channels and seen and len(after) and after.std() < 1.1 * before.std())


def _regained(model: OutputModel, record: Record) -> OutputModel:
    """With the numerators that suit the whole record, and without the channels that shrink to nothing there."""
    found = Regression(record, model.kind).solve(model.channels)
    real = [
        (new, error)
        for old, new, error in zip(model.channels, found.channels, model.errors, strict=True)
        if abs(new.gain) > min(error, abs(old.gain) / 2)
    ]
    return replace(model, channels=tuple(c for c, _ in real), errors=tuple(e for _, e in real), drift=found.drift)


def _character(problem: Regression) -> tuple[Regression, Solution]:
    """First-order channels, on filtered data if they leave a large slow error."""
    chosen, best = _settling_or_not(problem)
    if best.cost > _DRIFTING * (problem.target @ problem.target) and independent_samples(best.residual) < 50:
        view = problem.record
        return _settling_or_not(Regression(view, Kind(span=max(view.duration / 40, 10 * view.interval))))
    return chosen, best


def _settling_or_not(problem: Regression) -> tuple[Regression, Solution]:
    """First-order channels, which are very slow or integrate only if that is clearly better."""
    view, best = problem.record, first_order(problem)
    if all(each.slowest < view.duration / 5 for each in best.channels):
        return problem, best
    slow = Regression(view, replace(problem.kind, longest_lag=3))
    ramps = Regression(view, replace(problem.kind, integrating=True))
    turned = [Channel(each.driver, (view.interval,), each.delay / 2, integrating=True) for each in best.channels]
    ramping = min(first_order(ramps), first_order(ramps, ramps.solve(turned)), key=lambda each: each.cost)
    settling = slow.refine(best.channels)
    other, found = (ramps, ramping) if ramping.cost < 1.1 * settling.cost else (slow, settling)
    return (other, found) if found.channels and deserves_order(found, best) else (problem, best)


def _unsettled(problem: Regression, best: Solution) -> tuple[Regression, Solution]:
    """Allow for segments that do not start at steady state, if that clearly explains the error."""
    view = problem.record
    for _ in range(2):  # the second time with better time constants
        lags = [each.slowest for each in best.channels]
        if not lags or max(lags) > len(view.time) * view.interval / 3 or view.duration < 40 * view.interval:
            break
        skip = min(max(each.delay for each in best.channels) + view.interval, view.duration / 4)
        fading = (max(lags), max(lags) / 1.5, *([min(lags)] if min(lags) < max(lags) / 3 else []))
        if np.isfinite(view.outputs).sum() * view.interval < 2 * skip * len(view.segments):
            break
        free = Regression(view, replace(problem.kind, skip=skip, fading=fading))
        found = free.refine(best.channels)
        if not problem.kind.fading:
            rest = Regression(view, replace(problem.kind, skip=skip)).solve(best.channels)
            count, extra = len(found.residual), len(fading) * len(view.segments)
            white = independent_samples(found.residual) > 0.3 * count
            if count < 5 * extra or rest.cost < found.cost * (1.05 + 5 * extra / count if white else 3):
                break
        problem, best = free, found
    return problem, best
