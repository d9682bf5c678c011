"""Analysing a plant before designing for it: pairing, and how far apart its models are."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from mpc_service.analysis.channels import Split, delays, period, whole
from mpc_service.analysis.gap import CoprimeFactors, gaps
from mpc_service.analysis.interaction import Interaction, Matrix, Responses, interaction
from mpc_service.analysis.review import labelled_models
from mpc_service.analysis.switching import Schedule, schedules
from mpc_service.dynamics.system import Array, LinearSystem, scales
from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.models import Wiener
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal, measured
from mpc_service.spec.tracking import tracked

MODELS = 64
GAP_STATES = 300
_DELAY_STATES = 120  # past this many, continuous models are sampled more coarsely


@dataclass(frozen=True)
class Analysis:
    """What `analyse` found. Matrices are lists of rows. What is undefined is None, and `notes` says why."""

    inputs: list[str]
    outputs: list[str]
    scales: dict[str, float]
    """What each signal was divided by."""
    models: list[Interaction]
    """The gains, relative gains and pairing of each model, in the order given."""
    gaps: Matrix | None
    """Between each two models. The first row is the gap curve."""
    nu_gaps: Matrix | None
    along: str | None
    positions: list[float] | None
    """Each model's nominal value of the signal `along`."""
    schedules: list[Schedule]
    """The best schedule with one design, two and so on."""
    suggested: Schedule | None
    """The first of them that keeps within `max_gap`."""
    notes: list[str]


def analyse(
    spec: SpecSource,
    against: Sequence[SpecSource] = (),
    *,
    along: str | None = None,
    scaling: Literal["spec", "gains"] = "spec",
    max_gap: float = 0.3,
) -> Analysis:
    """Find a plant's relative gains and pairing and, given several models, their gaps and where to switch.

    Args:
        spec: A spec with a model, or anything that `load_spec` takes. Each scheduled design counts as a model.
        against: More models of the same signals, such as the plant at other loads.
        along: The signal whose nominal value orders the models. Default: a scheduled spec's own signal.
        scaling: Divide each output by its `scale` in the spec, or by the largest norm of its steady gains.
        max_gap: How far a model may be from the design that serves it, in the suggested schedule.
    """
    return Family(spec, against, along, scaling, max_gap).analysis()


class Family:
    """Models of one plant, from its inputs to its measured outputs with setpoints, in common scales."""

    def __init__(
        self, spec: SpecSource, against: Sequence[SpecSource], along: str | None, scaling: str, max_gap: float
    ) -> None:
        if not isinstance(max_gap, int | float) or not 0 <= max_gap <= 1:
            raise InputError(f"max_gap: must be from 0 to 1, got {max_gap!r}")
        if scaling not in ("spec", "gains"):
            raise InputError(f"scaling: must be 'spec' or 'gains', got {scaling!r}")
        if not isinstance(against, list | tuple) or len(against) >= MODELS:
            raise InputError(f"against: must be a list of fewer than {MODELS} specs")
        self._max_gap = max_gap
        self.spec = first = load_spec(spec)
        self.models = _models([first, *map(load_spec, against)])
        sensed = measured(first.outputs) or first.outputs
        steered = _with_setpoints(first)
        outputs = tuple(each for each in sensed if each.name in steered) or sensed
        self.inputs, self.outputs = _names(first.inputs), _names(outputs)
        for name, each in self.models.items():
            if lacking := sorted({*self.inputs} - {*_names(each.inputs)} | {*self.outputs} - {*_names(each.outputs)}):
                raise InputError(f"against: {name} has no {', '.join(lacking)}; the models must share their signals")
        self.notes: list[str] = []
        if unmeasured := [each.name for each in first.outputs if each not in sensed]:
            self.notes.append(
                f"Left out, because no loop can be closed on an unmeasured output: {', '.join(unmeasured)}."
            )
        if idle := [each.name for each in sensed if each not in outputs]:
            self.notes.append(f"Left out, because an output of weight 0 has no setpoint to hold: {', '.join(idle)}.")
        if any(isinstance(each.model, Wiener) for each in self.models.values()):
            self.notes.append("Only the linear part of a Wiener model is analysed.")
        self.along, self.positions = self._positions(along)
        self.responses = {name: Responses(each, self.outputs, self.inputs) for name, each in self.models.items()}
        self.input_scales = scales(first.inputs)
        self.output_scales = scales(outputs)
        if scaling == "gains":
            norms = np.max(
                [np.linalg.norm(each.leading() * self.input_scales, axis=1) for each in self.responses.values()], 0
            )
            self.output_scales = np.where(norms > 0, norms, self.output_scales)
        self.factors: list[CoprimeFactors] = []
        if len(self.models) > 1:
            try:
                self.factors = self._factors()
            except InputError as error:
                self.notes.append(f"There are no gaps: {error}.")

    def analysis(self) -> Analysis:
        """Every measure."""
        names = list(self.models)
        found = []
        suggested = None
        distances = np.zeros((len(names), len(names), 2))
        for i, j in combinations(range(len(self.factors)), 2):
            distances[i, j] = distances[j, i] = gaps(self.factors[i], self.factors[j])
        if self.factors:
            order = np.argsort(self.positions) if self.positions else np.arange(len(names))
            ordered = distances[:, :, 0][np.ix_(order, order)]
            for schedule in schedules(ordered, [names[at] for at in order], sorted(self.positions or ())):
                found.append(schedule)
                suggested = suggested or (schedule if schedule.largest_gap <= self._max_gap else None)
                if suggested and len(found) >= 3:
                    break
        sizes = [*self.input_scales.tolist(), *self.output_scales.tolist()]
        return Analysis(
            inputs=self.inputs,
            outputs=self.outputs,
            scales=dict(zip([*self.inputs, *self.outputs], sizes, strict=True)),
            models=[interaction(name, self.responses[name], self.output_scales, self.input_scales) for name in names],
            gaps=distances[:, :, 0].tolist() if self.factors else None,
            nu_gaps=distances[:, :, 1].tolist() if self.factors else None,
            along=self.along,
            positions=self.positions,
            schedules=found,
            suggested=suggested,
            notes=self.notes,
        )

    def _positions(self, asked: str | None) -> tuple[str | None, list[float] | None]:
        along = getattr(self.spec.controller, "signal", None) if asked is None else asked
        if along is None:
            return None, None
        positions = []
        for name, spec in self.models.items():
            nominals = {each.name: each.nominal for each in (*spec.signals.drivers, *spec.outputs)}
            if along in nominals:
                positions.append(nominals[along])
            elif asked is not None:
                raise InputError(f"along: {name} has no signal named {along!r}; {suggest(along, nominals)}")
        if len(set(positions)) == len(self.models):
            return along, positions
        if asked is not None:
            raise InputError(f"along: each model needs a nominal {along} of its own, got {positions}")
        self.notes.append(
            f"The models do not each have a nominal {along} of their own, so no switching point has a value."
        )
        return None, None

    def _factors(self) -> list[CoprimeFactors]:
        specs = list(self.models.values())
        periods = {period(spec) for spec in specs} - {0.0}
        if len(periods) > 1:
            raise InputError(
                f"the discrete models have different sample times, {min(periods):g} and {max(periods):g} s"
            )
        step = max(periods, default=0.0)
        if not step and (longest := max(sum(delays(spec).values()) for spec in specs)):
            step = max(self.spec.sample_time, longest / _DELAY_STATES)
        if step and not all(map(period, specs)):
            self.notes.append(f"The gaps are between the models as sampled every {step:.4g} s.")
        factors = []
        for name, spec in self.models.items():
            if sum(delays(spec).values()) > GAP_STATES * step or (system := self._loop(spec, step)).order > GAP_STATES:
                raise InputError(f"{name} has more than the limit of {GAP_STATES} states, with its dead times")
            try:
                factors.append(CoprimeFactors(system))
            except ValueError:
                raise InputError(f"{name} needs better scales, or has an unstable pole that all but cancels") from None
        return factors

    def _loop(self, spec: Spec, step: float) -> LinearSystem:
        rows = _selection(self.outputs, spec.outputs) / self.output_scales[:, None]
        columns = _selection(self.inputs, spec.inputs, len(spec.disturbances)).T * self.input_scales
        return Split.of(whole(spec, step).between(rows, columns), spec.sample_time).minimal()


def _models(specs: list[Spec]) -> dict[str, Spec]:
    models = dict(labelled_models(specs))
    for label, part in models.items():
        if part.model is None:
            raise SpecError(f"model: {label} has none, and the analysis needs one")
    if len(models) > MODELS:
        raise InputError(f"against: {len(models)} models is more than the limit of {MODELS}")
    return models


def _with_setpoints(spec: Spec) -> list[str]:
    """An output that no PID loop holds yet is still there to be paired."""
    return [*tracked(spec), *(each.name for each in spec.outputs if each.weight or each.band)]


def _names(signals: Sequence[Signal]) -> list[str]:
    return [signal.name for signal in signals]


def _selection(names: list[str], signals: Sequence[Signal], spare: int = 0) -> Array:
    return np.eye(len(signals) + spare)[[_names(signals).index(name) for name in names]]
