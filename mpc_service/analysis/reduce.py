"""Replacing a spec's model with one of lower order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mpc_service.analysis import channels, reducers
from mpc_service.analysis.channels import Split
from mpc_service.analysis.findings import Severity
from mpc_service.analysis.review import labelled_parts, review
from mpc_service.analysis.steps import TimeGrid
from mpc_service.analysis.systems import balanced, polynomials
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.system import LinearSystem, scales
from mpc_service.errors import InputError, SpecError
from mpc_service.spec import limits
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.models import Entry, Wiener
from mpc_service.spec.schema import Spec

METHODS = ("balanced", "algebraic", "seed", "genetic")


@dataclass(frozen=True)
class Fit:
    """The integrals of the absolute and the squared error of a unit step response, or else why there are none."""

    iae: float | None = None
    ise: float | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Channel:
    """How each method did from one input or disturbance to one output."""

    design: str
    """The scheduled design that it belongs to, if any."""
    output: str
    input: str
    order: int
    """Before the reduction, without hidden states."""
    duration: float | None
    """Of the step response, in seconds."""
    fits: dict[str, Fit]
    chosen: str | None
    """The method in the new spec: `exact` if only hidden states were removed, and None if it was small enough."""


@dataclass(frozen=True)
class Reduction:
    """What `reduce` made."""

    spec: Spec
    """The same controller on the reduced model."""
    channels: list[Channel]
    notes: list[str]


def reduce(
    spec: SpecSource,
    order: int,
    *,
    method: Literal["best", "balanced", "algebraic", "genetic"] = "best",
    whole: bool = False,
    duration: float | None = None,
) -> Reduction:
    """Lower the order of a spec's model. Steady gains, and poles that integrate or grow, are kept.

    Args:
        spec: A spec with a model, or anything that `load_spec` takes.
        order: The most poles that a channel may have. Its dead time is kept apart.
        method: Which method's models go into the new spec. `best` takes the least ISE for each channel.
        whole: Make one state-space model with `order` states in all, by balanced reduction.
        duration: The seconds of step response to fit and score. Default: twice each channel's settling time.
    """
    return Reducer(order, method, whole, duration).reduce(load_spec(spec))


class Reducer:
    """One reduction. It keeps each channel's models, for plots."""

    def __init__(self, order: int, method: str, whole: bool, duration: float | None) -> None:
        highest = limits.STATES if whole else limits.POLYNOMIAL_ORDER
        if not isinstance(order, int | np.integer) or isinstance(order, bool) or not 1 <= order <= highest:
            raise InputError(f"order: must be a whole number from 1 to {highest}, got {order!r}")
        known = ("best", "balanced") if whole else ("best", "balanced", "algebraic", "genetic")
        if method not in known:
            raise InputError(f"method: must be one of {', '.join(known)}{' for a whole model' * whole}, got {method!r}")
        if duration is not None and not (isinstance(duration, int | float) and 1e-12 <= duration <= 1e12):
            raise InputError(f"duration: must be from 1e-12 to 1e12 seconds, got {duration!r}")
        self._order = int(order)
        self._method = method
        self._whole = whole
        self._duration = duration
        self._channels: list[Channel] = []
        self._notes: list[str] = []
        self.models: dict[tuple[str, str, str], tuple[TimeGrid, dict[str, LinearSystem]]] = {}

    def reduce(self, spec: Spec) -> Reduction:
        """The spec with each of its models reduced."""
        document = spec.model_dump(mode="json", exclude_defaults=True)
        if spec.model:
            document["model"] = self._model("", spec)
            self._shorten_surface(document["controller"])
        designs = document["controller"].get("designs", ())
        for design, part in zip(designs, spec.parts(), strict=False):
            if "model" in design:
                design["model"] = self._model(design["name"], part)
            self._shorten_surface(design["controller"])
        if not any(part.model for part in spec.parts()):
            raise SpecError(f"model: {spec.name} has none, and the reduction needs one")
        try:
            reduced = Spec.from_dict(document)
        except SpecError as error:
            raise InputError(f"order: the reduced spec is not valid ({error}); lower it, or reduce the whole") from None
        if not any(each.chosen for each in self._channels):
            self._notes.append(f"There was nothing to reduce: the order is at most {self._order} already.")
        for (label, part), full in zip(labelled_parts(reduced), spec.parts(), strict=True):
            plant = full.model_copy(update={"name": "the full model"})
            for each in review(part, [plant]).findings if full.model else ():
                if each.severity is Severity.ERROR:
                    self._notes.append(
                        f"{label or 'The new spec'} fails its review: {each.message}. "
                        "Raise the order, fit a shorter duration, or tune it again."
                    )
        return Reduction(reduced, self._channels, list(dict.fromkeys(self._notes)))

    def _shorten_surface(self, law: dict[str, Any]) -> None:
        if len(poles := law.get("surface_poles", ())) >= self._order and any(each.chosen for each in self._channels):
            law["surface_poles"] = sorted(poles, key=abs, reverse=True)[: self._order - 1]
            self._notes.append("The sliding surface has fewer states now, so only its slowest poles are kept.")

    def _model(self, design: str, spec: Spec) -> dict[str, Any]:
        count = len(self._channels)
        linear = self._state_space(design, spec) if self._whole else self._transfer_matrix(design, spec)
        assert spec.model
        own = spec.model.model_dump(mode="json", exclude_defaults=True)
        if not any(each.chosen for each in self._channels[count:]):
            return own
        if isinstance(spec.model, Wiener):
            if spec.model.network.inputs == "outputs":
                return own | {"linear": linear}
            self._notes.append("The network is left out, because the state that fed it is gone. Train a new one.")
        if isinstance(spec.model, EquationsModel):
            self._notes.append(
                "The equations are linearised first, so the new model holds only near their operating point. "
                "It takes each output's nominal to be its value there."
            )
        return linear

    def _transfer_matrix(self, design: str, spec: Spec) -> dict[str, Any]:
        given = {(each.output, each.input): each for each in getattr(linear_description(spec), "entries", ())}
        entries = [
            self._entry((design, *pair), channel, given.get(pair), spec)
            for pair, channel in channels.channels(spec).items()
        ]
        written = [each.model_dump(mode="json", exclude_defaults=True) for each in entries if any(each.num)]
        return {"kind": "transfer_matrix", "time": linear_description(spec).time, "entries": written}

    def _entry(self, key: tuple[str, str, str], channel: Split, given: Entry | None, spec: Spec) -> Entry:
        stable = balanced(channel.stable)[0]
        order = stable.order + channel.unstable.order
        stable_order = self._stable_order(channel, f"{key[2]} to {key[1]}")

        def write(part: LinearSystem) -> Entry:
            num, den = polynomials(part.bilinear(stable.period) + channel.unstable, channel.integrator_threshold)
            if not stable.period and not channel.unstable.order:
                # Only here is rounding harmless: a pole that channels share, or one near z = 1, needs every digit.
                num, den = (np.array([float(f"{each:.9g}") for each in side / den[-1]]) for side in (num, den))
            data = {"output": key[1], "input": key[2], "num": num, "den": den, "delay": channel.delay}
            return Entry.from_dict(data)

        continuous = stable.bilinear(0)
        if stable.order <= stable_order:
            small = (given.order if given else len(getattr(linear_description(spec), "A", ()))) <= self._order
            if order or stable.D.any() or given:
                self._channels.append(Channel(*key, order, None, {}, None if small else "exact"))
            return given if given and small else write(continuous)
        grid = self._grid(stable)
        makers: dict[str, Callable[[], LinearSystem]] = {
            "balanced": lambda: reducers.residualise(continuous, stable_order)
        }
        if stable_order:
            makers["algebraic"] = lambda: reducers.match_coefficients(continuous, stable_order)
            makers["seed"] = lambda: reducers.auxiliary_seed(continuous, stable_order)
            makers["genetic"] = lambda: reducers.refine(continuous, stable_order, grid)
        entries = {}
        results = dict[str, LinearSystem | str]()
        for method, make in makers.items():
            try:
                with np.errstate(divide="raise", over="raise", invalid="raise"):
                    entries[method] = write(make())
                    # What is scored is what the spec will hold, not what the method had in hand.
                    back = Split.of_entry(entries[method], spec)
                excess = back.stable.order + channel.unstable.order < entries[method].order
                results[method] = "unstable" if excess else back.stable
            except (ValueError, FloatingPointError):
                results[method] = "singular"
        errors = {method: _fit(grid, stable, results.get(method, "")).ise for method in ("seed", "genetic")}
        if errors["seed"] is not None and (errors["genetic"] is None or errors["genetic"] > errors["seed"]):
            # The search cannot lose to its seed, but rounding can when the seed is all but exact.
            entries["genetic"] = entries["seed"]
            results["genetic"] = results["seed"]
        return entries[self._score(key, order, stable, grid, results)]

    def _state_space(self, design: str, spec: Spec) -> dict[str, Any]:
        step = spec.sample_time if channels.delays(spec) else channels.period(spec)
        outputs = scales(spec.outputs)
        drivers = scales(spec.signals.drivers)
        scaled = Split.of(channels.whole(spec, step).between(np.diag(1 / outputs), np.diag(drivers)), spec.sample_time)
        units = (np.diag(outputs), np.diag(1 / drivers))
        stable_order = self._stable_order(scaled, "the model")
        full = scaled.between(*units)
        small = reducers.residualise(balanced(scaled.stable)[0], stable_order).between(*units)
        if Split.of(small, spec.sample_time).stable.order < small.order:
            raise InputError(f"order: the balanced model with {self._order} states is unstable; try another order")
        after = replace(full, stable=small).channels(spec)
        for pair, channel in full.channels(spec).items():
            before = balanced(channel.stable)[0]
            order = before.order + channel.unstable.order
            if full.stable.order > stable_order and before.order:
                self._score((design, *pair), order, before, self._grid(before), {"balanced": after[pair].stable})
        if channels.delays(spec) and full.stable.order > stable_order:
            self._notes.append("The model is now discrete, and its dead times are approximated within its states.")
        system = (small + full.unstable).shift_form()
        time = "discrete" if step else "continuous"
        return {"kind": "state_space", "time": time, "A": system.A, "B": system.B, "C": system.C, "D": system.D}

    def _stable_order(self, split: Split, what: str) -> int:
        if (unstable := split.unstable.order) > self._order:
            raise InputError(f"order: must be at least {unstable}, to keep the poles of {what} that integrate or grow")
        if unstable:
            self._notes.append("Poles that integrate or grow are kept. Errors and plots are of the rest of the model.")
        return self._order - unstable

    def _grid(self, system: LinearSystem) -> TimeGrid:
        return TimeGrid(self._duration, system.period) if self._duration else TimeGrid.until_settled(system)

    def _score(
        self,
        key: tuple[str, str, str],
        order: int,
        full: LinearSystem,
        grid: TimeGrid,
        results: dict[str, LinearSystem | str],
    ) -> str:
        """Record a channel's fits, and return the method to use."""
        fits = {method: _fit(grid, full, result) for method, result in results.items()}
        costs = {method: fit.ise for method, fit in fits.items() if fit.ise is not None}
        if not costs:
            raise InputError(f"order: every method failed on {key[2]} to {key[1]} at {self._order}; try another order")
        chosen = self._method if self._method in costs else min(costs, key=lambda method: costs[method])
        if self._method not in ("best", chosen) and self._method in fits:
            self._notes.append(f"The {self._method} method failed on {key[2]} to {key[1]}, so {chosen} stands in.")
        self._channels.append(Channel(*key, order, float(grid.times[-1]), fits, chosen))
        self.models[key] = grid, {"full": full} | {k: v for k, v in results.items() if isinstance(v, LinearSystem)}
        return chosen


def _fit(grid: TimeGrid, full: LinearSystem, result: LinearSystem | str) -> Fit:
    if isinstance(result, str):
        return Fit(failure=result)
    error = abs(grid.step_response(result) - grid.step_response(full))
    return Fit(float(grid.weights @ error), float(grid.weights @ error**2))
