"""One step of nonlinear MPC, and its design: our public `Controller` beside do-mpc, Fatrop and acados."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.speed import nonlinear_acados
from benchmarks.speed.nonlinear_peers import ControlProblem, DoMpc, Fatrop, Peer, PeerLaw
from benchmarks.speed.results import Results
from mpc_service import Controller, Move, load_spec, simulate
from mpc_service.control.laws import LAWS
from mpc_service.control.mpc.gauss_newton import GaussNewtonMpc
from mpc_service.control.mpc.qp import weights
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.plants.alstom.published import OUTPUT_BANDS
from mpc_service.plants.alstom.scenarios import PRESSURE_SINE
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec
from tests.support.reactor import reactor

_TURN = 25  # samples, after which the next contender has its turn
_REFERENCE, _OURS = "do-mpc", "ours"


class Case(NamedTuple):
    """A controller, with the plant and the scenario that it runs on."""

    spec: Spec
    plant: Any
    scenario: dict[str, Any]
    stiff: bool


class Contender(NamedTuple):
    """A way to make the controller."""

    peer: Callable[[ControlProblem], Peer] | None
    changes: dict[str, Any]
    converges: bool
    passes: int


CONTENDERS = {
    _OURS: Contender(None, {}, converges=True, passes=5),
    "ours, one iteration": Contender(None, {"controller.max_iterations": 1}, converges=False, passes=5),
    "acados": Contender(nonlinear_acados.Acados, {}, converges=False, passes=5),
    "Fatrop": Contender(Fatrop, {}, converges=True, passes=1),
    _REFERENCE: Contender(DoMpc, {}, converges=True, passes=1),
}


def cases() -> dict[str, Case]:
    """Both have P = M = 20, since no peer has a control horizon, and noise, so that no step finds its work done."""
    steps = [{"kind": "step", "at": 18 * 20 * i, "to": to} for i, to in enumerate((0.9, 0.8, 1.0, 0.85, 0.95))]
    yields = {"duration": 18 * 99, "setpoints": {"B": steps}, "noise": {"B": 0.002, "T": 0.05}}
    pressure = {
        "duration": 74,
        "start": {"load": 50},
        "disturbances": {"PSINK": [PRESSURE_SINE | {"at": 5}]},
        "noise": {name: band / 100 for name, band in OUTPUT_BANDS.items()},
    }
    gasifier = load_spec("alstom-nonlinear")
    settings = {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 20}
    return {
        "the reactor": Case(load_spec(reactor()), reactor(), yields, stiff=False),
        "ALSTOM": Case(load_spec(gasifier.to_dict() | {"controller": settings}), "alstom", pressure, stiff=True),
    }


class TimedLaw(GaussNewtonMpc):
    """Our own, with a clock on the part that a peer replaces."""

    def __init__(self, seconds: dict[str, list[float]], spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._seconds = seconds

    def _optimise(self, *arguments: Any, **named: Any) -> Any:
        began = perf_counter()
        found = super()._optimise(*arguments, **named)
        self._seconds[", its optimiser alone"].append(perf_counter() - began)
        return found


class Entry:
    """A contender on a case: its design, its closed loop, and then its steps against the clock."""

    def __init__(self, case: Case, contender: Contender) -> None:
        self._spec, self.passes = patch(case.spec, contender.changes), contender.passes
        build = partial(contender.peer, ControlProblem(case.spec, case.stiff)) if contender.peer else None
        began = perf_counter()
        self._peer = build() if build else None
        if not build:
            Controller(self._spec)
        self.design = perf_counter() - began
        self.samples: list[dict[str, Any]] = []
        self.moves: list[Move] = []
        self.seconds: dict[str, list[float]] = self._peer.seconds if self._peer else defaultdict(list)
        controller = self.fresh()
        with mock.patch.object(controller, "step", partial(self._record, controller.step)):
            simulate(case.plant, controller, case.scenario)

    def fresh(self) -> Controller:
        """A controller that has taken no step."""
        law = partial(PeerLaw, self._peer) if self._peer else partial(TimedLaw, self.seconds)
        with mock.patch.dict(LAWS, {"mpc": law}):
            return Controller(self._spec)

    def replay(self, controller: Controller, samples: list[dict[str, Any]]) -> Array:
        """The scaled inputs that it answers with. A peer times itself."""
        moves = []
        for sample in samples:
            began = perf_counter()
            moves.append(controller.step(**sample))
            if not self._peer:
                self.seconds[""].append(perf_counter() - began)
        return _scaled([move.inputs for move in moves], self._spec.inputs)

    def inputs(self) -> Array:
        """The closed loop's scaled inputs, a row for each sample."""
        return _scaled([move.inputs for move in self.moves], self._spec.inputs)

    def cost(self) -> float:
        """The controller's own cost, summed over the closed loop."""
        signals, (Q, R, T) = self._spec.signals, weights(self._spec.signals)
        y, r = (
            _scaled([each[part] for each in self.samples], signals.outputs) for part in ("measurements", "setpoints")
        )
        limited = y - r * [each.band is not None for each in signals.outputs]
        violations = limited - limited.clip(*np.transpose([each.scaled_limits for each in signals.outputs]))
        moves = self.inputs() - _scaled([each["applied"] for each in self.samples], signals.inputs)
        off_target = self.inputs() - _scaled([move.targets for move in self.moves], signals.inputs)
        terms = (y - r, Q), (violations, [each.limit_weight for each in signals.outputs]), (moves, R), (off_target, T)
        return float(sum((values**2 * weight).sum() for values, weight in terms))

    def _record(self, step: Callable[..., Move], **sample: Any) -> Move:
        self.samples.append(sample)
        self.moves.append(step(**sample))
        return self.moves[-1]


def check(label: str, entries: dict[str, Entry]) -> dict[str, Array]:
    """How far each move is from do-mpc's on the same sample, in scales. Raises if a contender is wrong.

    One iteration lags behind a sudden change by design, so it is held to its median error and its closed loop's cost.
    """
    reference, errors = entries[_REFERENCE], {}
    samples = [each | {"advisory": True} for each in reference.samples]  # the moves that were applied are do-mpc's
    for name, entry in entries.items():
        found = entry.inputs() if entry is reference else entry.replay(entry.fresh(), samples)
        errors[name] = np.abs(found - reference.inputs()).max(axis=1)
        converges, excess = CONTENDERS[name].converges, entry.cost() / reference.cost() - 1
        error = errors[name].max() if converges else np.median(errors[name])
        if not (error <= 0.05 and abs(excess) <= (0.01 if converges else 0.1)):
            raise AssertionError(
                f"{label}: {name} is off by {error:.2g}, and {excess:.1%} in cost, so nothing is timed"
            )
    return errors


def race(entries: list[Entry]) -> None:
    """Time every step of each one's own closed loop. The contenders take turns, so that all meet the same machine."""
    for entry in entries:
        entry.seconds.clear()
    for done in range(max(each.passes for each in entries)):
        running = [(each, each.fresh()) for each in entries if done < each.passes]
        for first in range(0, len(entries[0].samples), _TURN):
            for entry, controller in running:
                entry.replay(controller, entry.samples[first : first + _TURN])


def measure(results: Results) -> None:
    """Check and then time every contender on both plants."""
    contenders = dict(CONTENDERS)
    if not nonlinear_acados.is_installed():
        del contenders["acados"]
        print(f"acados is left out. To include it: {nonlinear_acados.INSTALL}")
    for label, case in cases().items():
        Controller(case.spec)  # so that no design is charged with an import
        entries = {name: Entry(case, each) for name, each in contenders.items()}
        errors = check(label, entries)
        race(list(entries.values()))
        own, converged = np.median(entries[_OURS].seconds[""]), entries[_REFERENCE].cost()
        results.table(
            f"A nonlinear step: {label}",
            [
                "Contender",
                "Median, ms",
                "99th percentile, ms",
                "Times ours",
                "Design, s",
                "Cost",
                "Median, largest error",
            ],
            [
                [
                    name + part,
                    *(1e3 * np.percentile(seconds, [50, 99])),
                    np.median(seconds) / own,
                    entry.design,
                    f"{entry.cost() / converged:.3f}",
                    f"{np.median(errors[name]):.0e}, {errors[name].max():.0e}",
                ]
                for name, entry in entries.items()
                for part, seconds in sorted(entry.seconds.items())
            ],
        )


def _scaled(rows: list[dict[str, float]], signals: Any) -> Array:
    values = np.array([[row.get(each.name, each.nominal) for each in signals] for row in rows])
    return np.asarray((values - nominals(signals)) / scales(signals))
