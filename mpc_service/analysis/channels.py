"""A spec's model as systems: whole, or one channel at a time."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg

from mpc_service.analysis.systems import balanced, decay, from_polynomials, prescaled
from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.modes import STABLE_RADIUS, reachable
from mpc_service.dynamics.stiffness import without_instant_modes, without_residues
from mpc_service.dynamics.system import Array, Complex, LinearSystem
from mpc_service.spec.models import Entry, StateSpace
from mpc_service.spec.schema import Spec

_ROUNDING = 1e-11  # of a signal's whole coupling; rounding leaves less than this in modes that it has no part in


@dataclass(frozen=True)
class Split:
    """The stable-unstable decomposition of a system, in delta form, after a dead time. Integrators are unstable."""

    stable: LinearSystem
    unstable: LinearSystem
    sample_time: float
    delay: float = 0.0

    @classmethod
    def of(cls, system: LinearSystem, sample_time: float, delay: float = 0.0) -> "Split":
        """The two parts of a system. Unstable modes that are uncontrollable or unobservable are dropped."""
        system = prescaled(without_instant_modes(system, sample_time).delta_form())
        integrator_threshold = _integrator_threshold(np.linalg.eigvals(linalg.schur(system.A)[0]), sample_time)
        T, Z, count = linalg.schur(
            system.A, sort=lambda re, im: bool(decay(np.array(re + 1j * im), system.period) > integrator_threshold)
        )
        identity = np.eye(len(T))
        shear = np.zeros_like(T)
        if 0 < count < len(T):
            shear[:count, count:] = linalg.solve_sylvester(T[:count, :count], -T[count:, count:], -T[:count, count:])
        left, right = (identity - shear) @ Z.T, Z @ (identity + shear)
        unstable = replace(_part(system, left[count:], right[:, count:]), D=np.zeros_like(system.D))
        return cls(_part(system, left[:count], right[:, :count]), _minimal(unstable, sample_time), sample_time, delay)

    @classmethod
    def of_entry(cls, entry: Entry, spec: Spec) -> "Split":
        """One transfer function, in the spec's kind of time."""
        return cls.of(_realised(entry, spec), spec.sample_time, entry.delay)

    @property
    def system(self) -> LinearSystem:
        """Both parts, without the dead time."""
        return self.stable + self.unstable

    @property
    def integrator_threshold(self) -> float:
        """The rate, per second, below which a pole counts as an integrator."""
        return _integrator_threshold(self.unstable.poles, self.sample_time)

    def minimal(self) -> LinearSystem:
        """Both parts in balanced coordinates. The unstable one is shifted to the left to be balanced, and back."""
        unstable = self.unstable
        shift = 2 * np.abs(unstable.poles).max(initial=0.005 / self.sample_time)
        moved = balanced(replace(unstable, A=unstable.A - shift * np.eye(unstable.order), period=0))[0]
        moved_back = replace(unstable, A=moved.A + shift * np.eye(moved.order), B=moved.B, C=moved.C)
        return balanced(self.stable)[0] + moved_back

    def between(self, outputs: Array, inputs: Array) -> "Split":
        """The product `outputs` x system x `inputs`."""
        unstable = _minimal(self.unstable.between(outputs, inputs), self.sample_time)
        return replace(self, stable=self.stable.between(outputs, inputs), unstable=unstable)

    def channels(self, spec: Spec) -> dict[tuple[str, str], "Split"]:
        """Each (output, driver) of a whole model."""
        rows, columns = np.eye(len(spec.outputs)), np.eye(len(spec.signals.drivers))
        return {
            (output.name, driver.name): self.between(rows[[i]], columns[:, [j]])
            for i, output in enumerate(spec.outputs)
            for j, driver in enumerate(spec.signals.drivers)
        }


def period(spec: Spec) -> float:
    """The sample time of a discrete model, or 0."""
    return spec.sample_time if linear_description(spec).time == "discrete" else 0.0


def delays(spec: Spec) -> dict[str, float]:
    """The longest dead time of each driver that has one."""
    entries = sorted(getattr(linear_description(spec), "entries", ()), key=lambda entry: entry.delay)
    return {entry.input: entry.delay for entry in entries if entry.delay}


def whole(spec: Spec, step: float) -> LinearSystem:
    """The model from all drivers to all outputs, sampled every `step` seconds. Only dead time needs a step above 0."""
    model = linear_description(spec)
    if step:
        sampled = discretise(model, spec.signals, step)
        return replace(sampled, period=step).delta_form()
    rows, columns = np.eye(len(spec.outputs)), np.eye(len(spec.signals.drivers))
    if isinstance(model, StateSpace):
        D = np.zeros((len(rows), len(columns))) if model.D is None else np.array(model.D)
        return LinearSystem(np.array(model.A), np.array(model.B), np.array(model.C), D, period=0)
    outputs = [each.name for each in spec.outputs]
    drivers = [each.name for each in spec.signals.drivers]
    placed = (
        _realised(entry, spec).between(rows[:, [outputs.index(entry.output)]], columns[[drivers.index(entry.input)]])
        for entry in model.entries
    )
    return reduce(add, placed)


def channels(spec: Spec) -> dict[tuple[str, str], Split]:
    """Each (output, driver) that the model has, with its dead time apart."""
    model = linear_description(spec)
    if isinstance(model, StateSpace):
        return Split.of(whole(spec, period(spec)), spec.sample_time).channels(spec)
    return {(entry.output, entry.input): Split.of_entry(entry, spec) for entry in model.entries if any(entry.num)}


def _realised(entry: Entry, spec: Spec) -> LinearSystem:
    clean = without_residues(entry, 1.0 if period(spec) else spec.sample_time)
    return from_polynomials(clean.num, clean.den, period(spec))


def _integrator_threshold(poles: Complex, sample_time: float) -> float:
    """Rounding scatters a repeated integrator widely around 0, but hardly changes the polynomial of its poles."""
    nearest = sample_time * poles[np.abs(poles).argsort()]
    radius = 1 - STABLE_RADIUS
    for count in range(2, min(len(poles), 8) + 1):
        if abs(np.poly(nearest[:count])[1:]).max() < 1e-10:
            radius = max(radius, 3 * abs(nearest[count - 1]))
    return radius / sample_time


def _part(system: LinearSystem, left: Array, right: Array) -> LinearSystem:
    part = system.projected(left, right)
    B = np.where(abs(part.B) < _ROUNDING * abs(left) @ abs(system.B), 0, part.B)
    C = np.where(abs(part.C) < _ROUNDING * abs(system.C) @ abs(right), 0, part.C)
    return replace(part, B=B, C=C)


def _minimal(system: LinearSystem, sample_time: float) -> LinearSystem:
    for _ in range(2):
        kept = reachable(system.A * sample_time, system.B)
        system = _part(system, kept.T, kept).transposed()
    return system
