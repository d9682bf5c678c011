"""Choosing each output's model: several are fitted to the first part of a log, and the rest decides."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpc_service.identification.fitting import Fitter, Method, OutputModel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.rivals import Rival, fit_rivals
from mpc_service.identification.scoring import CLEARLY, Score, score

_NOTHING = OutputModel((), ())


@dataclass(frozen=True)
class Choice:
    """One output's model, and the textbook models of the same data."""

    model: OutputModel
    rivals: list[Rival]
    fitter: Fitter | None = None


@dataclass(frozen=True)
class Judge:
    """The data on which models are compared."""

    record: Record
    first: int = 0
    unseen: bool = False
    _scored: list[tuple[OutputModel | Rival, Score]] = field(default_factory=list)

    @property
    def margin(self) -> float:
        """The share of a model's error that another must get under. On training data it may merely fit the drift."""
        return 0.97 if self.unseen else 0.65

    def score(self, model: OutputModel | Rival) -> Score:
        """How well it predicts."""
        if not any(each is model for each, _ in self._scored):
            self._scored.append((model, score(model, self.record, self.first)))
        return next(found for each, found in self._scored if each is model)

    def preferred(self, models: Sequence[OutputModel]) -> OutputModel:
        """The first, unless a later one is better by more than luck. One that is less sure must win by more."""
        best = models[0]
        least = self.score(models[0]).error
        for model in models[1:]:
            error = self.score(model).error
            if error < self.margin * least * (0.85 if len(model.sure) < len(best.sure) else 1):
                best = model
                least = error
        return best


@dataclass(frozen=True)
class Selector:
    """Chooses for records that have one output."""

    max_order: int
    feedback: bool
    """Whether an input answers the outputs. A free run then flatters the controller's inverse, and cannot judge."""

    def choose(self, record: Record, split: int) -> tuple[Choice, Choice]:
        """The trial, which is fitted to the samples before `split`, and the model of the whole record."""
        trial = Choice(_NOTHING, [])
        telling = False
        if fitter := self._fitter(record.until(split)):
            telling = (
                moves_after(record, split, record)
                and fitter.record.moving == record.moving
                and np.isfinite(record.outputs[0, split:]).sum() >= 10
            )
            rivals = self._rivals(fitter)
            judge = Judge(record, split, True) if telling else Judge(fitter.record)
            trial = self.challenged(Choice(self._best(fitter, rivals, judge), rivals, fitter), judge)
            if fitter.long and _holds(trial.model, Judge(fitter.record), judge if telling else Judge(record, split)):
                return trial, replace(trial, model=_trimmed(fitter.regained(trial.model, record)))
        if not (fitter := self._fitter(record)):
            return trial, Choice(_NOTHING, [])
        rivals = self._rivals(fitter)
        method = trial.model.method
        if winners := [each for each in rivals if each.method is method]:
            model = self._converted(fitter, winners[0])
        elif telling and trial.model.channels and not self.feedback and method not in (Method.ARX, Method.SUBSPACE):
            model = fitter.fit(method, [trial.model])
        else:
            model = self._best(fitter, rivals, Judge(record))
        return trial, self.challenged(Choice(model, rivals, fitter), Judge(record))

    def challenged(self, choice: Choice, judge: Judge) -> Choice:
        """The choice, unless a rival is clearly better. Then it is also the starting point for other candidates."""
        model, fitter = choice.model, choice.fitter
        for rival in choice.rivals if fitter and not self.feedback else ():
            assert fitter
            own = judge.score(model)
            other = judge.score(rival)
            if other.fit > max(own.fit, 0) + CLEARLY and other.error < judge.margin * own.error:
                start = self._converted(fitter, rival)
                refined = [fitter.refined(start, each) for each in (Method.BOX_JENKINS, Method.OUTPUT_ERROR)]
                # Its fit may be chance unless a channel is sure. Even so it beats a model that is worse than none.
                if any(each.sure or (own.fit < 0 and each.channels) for each in (*refined, start)):
                    model = judge.preferred([model, *(m for m in (*refined, start) if judge.score(m).fit > own.fit)])
        return replace(choice, model=_trimmed(model))

    def _fitter(self, record: Record) -> Fitter | None:
        readings = record.outputs[0][np.isfinite(record.outputs[0])]
        if len(readings) < 10 or not np.ptp(readings) or not record.moving:
            return None
        return Fitter(record, self.max_order, 0.0 if self.feedback else record.interval)

    def _rivals(self, fitter: Fitter) -> list[Rival]:
        return fit_rivals(fitter.view, not self.feedback) if fitter.view.moving else []

    def _converted(self, fitter: Fitter, rival: Rival) -> OutputModel:
        return fitter.adopted(rival.channels(fitter.view, self.max_order, fitter.lead), rival.method)

    def _best(self, fitter: Fitter, rivals: list[Rival], judge: Judge) -> OutputModel:
        """Of the prediction-error methods that the noise calls for, the one that predicts best."""
        plain = fitter.fit(Method.OUTPUT_ERROR)
        left, independent = fitter.leftover(plain)
        if left < 1e-5 or (fitter.noise(plain).white and not self.feedback):
            return plain
        if self.feedback:
            starts = [self._converted(fitter, each) for each in rivals if each.method is Method.ARX]
            return fitter.fit(Method.BOX_JENKINS, [*starts, plain])
        drifting = [fitter.fit(Method.DETRENDED)] if left > 0.1 and independent < 50 else []
        if fitter.long:  # it shows the structure plainly enough without another search
            best = judge.preferred([*drifting, plain])
            return judge.preferred([fitter.refined(best, Method.BOX_JENKINS), best])
        return judge.preferred([fitter.fit(Method.BOX_JENKINS, [plain]), *drifting, plain])


def moves_after(record: Record, first: int, training: Record) -> bool:
    """Whether any driver moves from the sample `first` on, by more than a little of what it does in `training`."""
    pairs = zip(record.drivers, training.drivers, strict=True)
    return any(each[first:].std() > 0.1 * whole.std() for each, whole in pairs)


def _trimmed(model: OutputModel) -> OutputModel:
    """Without doubtful channels that begin only after the sure ones have settled. A horizon would have to wait."""
    settled = max((each.delay + 3 * each.slowest for each in model.sure), default=np.inf)
    if model.integrating or all(each.delay <= settled for each in model.channels):
        return model
    pairs = zip(model.channels, model.errors, strict=True)
    channels, errors = zip(*(pair for pair in pairs if pair[0].delay <= settled), strict=True)
    return replace(model, channels=channels, errors=errors)


def _holds(model: OutputModel, before: Judge, after: Judge) -> bool:
    """Whether a trial's error on the rest of the record is no larger than on its own part, with no driver new to it."""
    if not model.channels or before.record.moving != after.record.moving:
        return False
    return after.score(model).error < 1.1 * before.score(model).error
