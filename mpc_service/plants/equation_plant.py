"""Runs any `Equations` as a plant."""

from collections.abc import Callable, Mapping
from math import ceil, inf, isclose, isfinite

import casadi as ca
import numpy as np

from mpc_service.dynamics.equations import Equations, Expression, Point, finite_number, point_vectors
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, suggest

_TOLERANCE = 1e-10  # relative to each variable's size at the start, or to 1 if it starts at zero


class EquationPlant:
    """A deterministic `Plant`. A call that raises leaves it as it was.

    An ODE with a `max_step` in seconds takes equal Runge-Kutta steps no longer than that, which is fast but
    only stable if `max_step` is below 2.7 times the shortest time constant. Otherwise CVODES, or IDAS for
    a DAE, chooses the steps. `ranges` gives the lowest and highest value for which the equations hold,
    for any input or disturbance; `write` refuses others. `sizes` gives the variables' typical sizes, where those at
    the start are not. With a `period` in seconds, the equations are in discrete time.
    """

    def __init__(
        self,
        equations: Equations,
        start: Point,
        max_step: float | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        sizes: Point | None = None,
        period: float | None = None,
    ) -> None:
        if max_step is not None and finite_number("max_step", max_step) <= 0:
            raise InputError(f"max_step: must be above 0, got {max_step}")
        self._equations = equations
        self._x, self._z, self._v = point_vectors(equations, start)
        self._index = {name: i for i, name in enumerate([*equations.inputs, *equations.disturbances])}
        self._names = [*equations.outputs, *self._index]
        self._ranges = dict.fromkeys(self._index, (-inf, inf))
        for name, (low, high) in (ranges or {}).items():
            self._require_writable(name)
            self._ranges[name] = (low, high)
        self.write(start.values)

        # CasADi reads and writes these arrays in place, which costs far less than an ordinary call.
        self._buffers: list[object] = []
        self._from_x = self._x.copy()
        self._from_z = self._z.copy()
        self._step = np.zeros(1)
        self._to_x = self._x.copy()
        self._to_z = self._z.copy()
        self._y = np.zeros(len(equations.outputs))
        self._max_step = None if len(self._z) else max_step
        x_size, z_size = (sizes.states, sizes.algebraic) if sizes else (self._x, self._z)
        self._period = period
        if period:
            self._max_step, stepper = period, _discrete(equations, z_size)
        else:
            stepper = _runge_kutta(equations) if self._max_step else _adaptive(equations, x_size, z_size)
        self._take_step = self._bind(
            stepper, [self._from_x, self._from_z, self._v, self._step], [self._to_x, self._to_z]
        )
        self._observe = self._bind(_observer(equations, z_size), [self._x, self._z, self._v], [self._y])

    @property
    def states(self) -> Array:
        """A copy of the state vector."""
        return self._x.copy()

    def reset(self, point: Point) -> None:
        """Jump to a point."""
        x, z, _ = point_vectors(self._equations, point)
        self.write(point.values)
        self._x[:] = x
        self._z[:] = z

    def read(self) -> dict[str, float]:
        """The true value of every output, input and disturbance now."""
        if not self._observe():
            raise InputError(f"the plant's algebraic equations have no solution at {self._describe()}")
        signals = dict(zip(self._names, self._y.tolist() + self._v.tolist(), strict=True))
        if not isfinite(sum(signals.values())):
            name = next((name for name, value in signals.items() if not isfinite(value)), "outputs")
            raise InputError(f"{name}: not finite at {self._describe()}")
        return signals

    def write(self, values: Mapping[str, float]) -> None:
        """Set some inputs and disturbances. Each holds until it is written again."""
        for name, value in values.items():
            self._require_writable(name)
            low, high = self._ranges[name]
            if not low - 1e-9 <= finite_number(name, value) <= high + 1e-9:  # allows for rounding
                allowed = f"at least {low:g}" if high == inf else f"from {low:g} to {high:g}"
                raise InputError(f"{name}: must be {allowed}, got {value}")
        for name, value in values.items():
            self._v[self._index[name]] = value

    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass."""
        if finite_number("duration", duration) < 0:
            raise InputError(f"duration: must be at least 0, got {duration}")
        if duration == 0:
            return
        count = max(1, ceil(duration / self._max_step - 1e-9)) if self._max_step else 1
        if self._period and not isclose(count * self._period, duration):
            raise InputError(f"duration: must be a multiple of the plant's step of {self._period:g} s, got {duration}")
        self._step[0] = duration / count
        x, z = self._x, self._z
        for _ in range(count):
            self._from_x[:] = x
            self._from_z[:] = z
            x, z = self._to_x, self._to_z
            if not (self._take_step() and isfinite(sum(x.tolist()))):
                cause = f"the plant's state has no finite solution over the next {duration:g} s"
                raise InputError(f"{cause} at {self._describe()}")
        self._x[:] = x
        self._z[:] = z

    def _require_writable(self, name: str) -> None:
        if name not in self._index:
            raise InputError(f"{name}: not an input or disturbance; {suggest(name, self._index)}")

    def _describe(self) -> str:
        return ", ".join(f"{name} = {self._v[i]:g}" for name, i in self._index.items()) or "this state"

    def _bind(self, function: ca.Function, arguments: list[Array], results: list[Array]) -> Callable[[], bool]:
        """A call that evaluates the function on these arrays and says whether it succeeded."""
        buffer, trigger = function.buffer()
        self._buffers.append(buffer)  # the trigger does not keep its buffer alive
        for i, array in enumerate(arguments):
            buffer.set_arg(i, array.data)
        for i, array in enumerate(results):
            buffer.set_res(i, array.data)

        def call() -> bool:
            try:
                trigger()
            except RuntimeError:
                return False
            return bool(buffer.ret() == 0)

        return call


def _symbols(equations: Equations, kind: Expression) -> list[Expression]:
    return [kind.sym(name, equations.function.size1_in(i)) for i, name in enumerate("xzv")]


def _scale(start: Array) -> ca.DM:
    return ca.DM(np.where(start == 0, 1, abs(start)))


def _runge_kutta(equations: Equations) -> ca.Function:
    """(x, z, v, step) -> (x, z) after one classical fourth-order step."""
    kind = type(equations.states)
    (x, z, v) = _symbols(equations, kind)
    step = kind.sym("step")
    k1 = equations.function(x, z, v)[0]
    k2 = equations.function(x + step / 2 * k1, z, v)[0]
    k3 = equations.function(x + step / 2 * k2, z, v)[0]
    k4 = equations.function(x + step * k3, z, v)[0]
    return ca.Function("step", [x, z, v, step], [x + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4), z])


def _discrete(equations: Equations, z_start: Array) -> ca.Function:
    """(x, z, v, step) -> (x, z) one period later."""
    (x, z, v) = _symbols(equations, ca.MX)
    step = ca.MX.sym("step")
    z_now = _consistent(equations, z_start)(x, z, v)
    return ca.Function("step", [x, z, v, step], [equations.function(x, z_now, v)[0], z_now])


def _adaptive(equations: Equations, x_start: Array, z_start: Array) -> ca.Function:
    """(x, z, v, step) -> (x, z). Time is scaled by the step, so that one integrator serves every duration."""
    kind = type(equations.states)
    (x, z, v) = _symbols(equations, kind)
    step = kind.sym("step")
    x_scale = _scale(x_start)
    z_scale = _scale(z_start)
    rates, residuals, _ = equations.function(x * x_scale, z * z_scale, v)
    problem = {"x": x, "z": z, "p": ca.vertcat(v, step), "ode": step * rates / x_scale, "alg": residuals}
    options = {
        "reltol": _TOLERANCE,
        "abstol": _TOLERANCE,
        "max_num_steps": 100_000,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    integrator = ca.integrator("integrator", "idas" if len(z_start) else "cvodes", problem, 0, 1, options)
    (x, z, v) = _symbols(equations, ca.MX)
    step = ca.MX.sym("step")
    z_now = _consistent(equations, z_start)(x, z, v)
    end = integrator(x0=x / x_scale, z0=z_now / z_scale, p=ca.vertcat(v, step))
    return ca.Function("step", [x, z, v, step], [end["xf"] * x_scale, ca.vec(end["zf"]) * z_scale])


def _consistent(equations: Equations, z_start: Array) -> ca.Function:
    """(x, z, v) -> the z that solves the residuals, which jumps when an input does."""
    x, z, v = _symbols(equations, type(equations.states))
    if not len(z_start):
        return ca.Function("consistent", [x, z, v], [z])
    scale = _scale(z_start)
    problem = {"x": z, "p": ca.vertcat(x, v), "g": equations.function(x, z * scale, v)[1]}
    # The residuals' units are unknown, so only the size of the scaled step ends the iteration.
    options = {"abstol": 1e-300, "abstolStep": _TOLERANCE, "max_iter": 100, "show_eval_warnings": False}
    solver = ca.rootfinder("newton", "newton", problem, options)
    x, z, v = _symbols(equations, ca.MX)
    return ca.Function("consistent", [x, z, v], [solver(z / scale, ca.vertcat(x, v)) * scale])


def _observer(equations: Equations, z_start: Array) -> ca.Function:
    """(x, z, v) -> outputs."""
    x, z, v = _symbols(equations, ca.MX if len(z_start) else type(equations.states))
    z_now = _consistent(equations, z_start)(x, z, v)
    return ca.Function("observe", [x, z, v], [equations.function(x, z_now, v)[2]])
