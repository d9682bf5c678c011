"""Multi-stage MPC with a robust horizon of one move (Lucia, Finkler and Engell, Journal of Process Control 23, 2013).

Each combination of the uncertain parameters' low, nominal and high values is a branch, with its own states and later
moves. All share the first move and keep the limits, and the cost is their mean. An iterate has an axis over them.
"""

from itertools import product

import numpy as np

from mpc_service.control.law import Law
from mpc_service.control.move import Plan
from mpc_service.control.mpc.base import RecedingHorizon, by_name
from mpc_service.control.mpc.gauss_newton import Branch, GaussNewtonMpc
from mpc_service.control.mpc.objective import References
from mpc_service.control.mpc.qp import Solution
from mpc_service.control.mpc.shooting import Condensed, InitialCondition, Iterate, Shooting
from mpc_service.control.mpc.sqp import Program, Step
from mpc_service.control.mpc.tree_qp import TreeQp
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Disturbance


class RobustMpc(GaussNewtonMpc):
    """The memory is the nominal branch's plan, followed by the inputs and the nodes of all the branches."""

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        assert isinstance(spec.model, EquationsModel)
        values = spec.model.parameters
        uncertain = self.settings.uncertain
        # One model serves every branch, with the parameters as further disturbances.
        drivers = [
            Disturbance(name=name, nominal=values[name], scale=high - low or 1)
            for name, (low, high) in uncertain.items()
        ]
        certain = spec.model.model_copy(update={"parameters": {k: v for k, v in values.items() if k not in uncertain}})
        plant = NonlinearModel(
            spec.model_copy(update={"model": certain, "disturbances": (*spec.disturbances, *drivers)})
        )
        if self._plant.load_directions is not None:
            plant = plant.with_loads(self._plant.load_directions)
        levels = [dict.fromkeys((d.nominal, *uncertain[d.name])) for d in drivers]
        self._combinations = (np.array(list(product(*levels))) - [d.nominal for d in drivers]) / [
            d.scale for d in drivers
        ]
        """The first is the nominal one."""
        self._shooting = Shooting(plant, self.settings)
        self.tree_qp = TreeQp(self.settings, len(self._combinations))

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        return RecedingHorizon.adopt(self, old, memory[:1], last)

    def fits(self, memory: Memory) -> bool:
        return RecedingHorizon.fits(self, memory[:1]) and [each and len(each) for each in shapes(memory[1:])] in (
            [],
            [3, 4],
        )

    def forecast(self, memory: Memory, last: Sample, point: Array) -> Plan | None:
        starts = self._starts(self._initial_condition(last, point))
        signals = self._signals
        try:
            if self._has_nodes(memory):
                inputs = memory[1]
                outputs = np.array(
                    [
                        self._shooting.outputs(each, Iterate(*own))[0]
                        for each, *own in zip(starts, *memory[1:], strict=True)
                    ]
                )
            else:
                inputs = np.array([self._planned_inputs(starts[0].applied, memory[0] if memory else np.zeros(0))])
                outputs = np.array([self._shooting.simulated(each, inputs[0]) for each in starts])
        except DomainError:
            return None
        lowest, highest = (
            by_name(signals.inputs, end(inputs, 0)) | by_name(signals.outputs, end(outputs, 0))
            for end in (np.min, np.max)
        )
        return Plan(by_name(signals.inputs, inputs[0]), by_name(signals.outputs, outputs[0]), None, lowest, highest)

    def _has_nodes(self, memory: Memory) -> bool:
        count = len(self._combinations)
        return shapes(memory[1:]) == [(count, len(self.move_at), len(self._scales)), (count, *self._shooting.shape)]

    def _warm_start(self, memory: Memory, sample: Sample, inputs: Array) -> Iterate | None:
        if not (self._has_nodes(memory) and (passed := 1 + sample.missed) < len(inputs)):
            return None
        shifted = memory[1][:, np.minimum(np.arange(len(inputs)) + passed, len(inputs) - 1)]
        shifted[:, self.move_at == 0] = inputs[0]
        return Iterate(shifted, np.array([self._shooting.shifted(each, passed) for each in memory[2]]))

    def _first_guess(self, initial: InitialCondition, inputs: Array) -> Iterate:
        return _stacked([self._shooting.first_guess(each, inputs) for each in self._starts(initial)])

    def _program(self, sample: Sample, initial: InitialCondition, references: References) -> "Tree":
        branches = [Branch(self, self._shooting, sample, each, references) for each in self._starts(initial)]
        return Tree(self, branches, sample, references)

    def _branches(self, initial: InitialCondition, plan: Iterate) -> list[tuple[InitialCondition, Iterate]]:
        return [(start, Iterate(*own)) for start, *own in zip(self._starts(initial), *plan, strict=True)]

    def _finished(self, plan: Iterate, solution: Solution, initial: InitialCondition) -> Solution:
        nominal = Iterate(plan.inputs[0], np.concatenate(plan.nodes))
        return self._with_plan(solution, nominal, initial, tuple(plan))

    def _starts(self, initial: InitialCondition) -> list[InitialCondition]:
        before, after = np.hsplit(initial.loads, [len(self._signals.drivers)])
        return [
            initial._replace(loads=np.hstack([before, np.tile(each, (len(before), 1)), after]))
            for each in self._combinations
        ]


class Tree(Program[list[Condensed]]):
    """All the branches."""

    def __init__(self, law: RobustMpc, branches: list[Branch], sample: Sample, references: References) -> None:
        self._law, self._branches, self._sample, self._references = law, branches, sample, references
        self.priced = branches[0].priced

    def linearise(self, iterate: Iterate) -> list[Condensed]:
        return [branch.linearise(own) for branch, own in self._split(iterate)]

    def defect(self, local: list[Condensed]) -> float:
        return sum(each.defect for each in local) / len(local)

    def cost(self, iterate: Iterate, local: list[Condensed], moves: Array | None = None) -> float:
        costs = (
            each.cost(own, local[k], None if moves is None else moves[k])
            for k, (each, own) in enumerate(self._split(iterate))
        )
        return sum(costs) / len(local)

    def curvature(
        self, iterate: Iterate, local: list[Condensed], outputs_of: tuple[list[Condensed], Array | None]
    ) -> Array:
        before, moves = outputs_of
        return np.array(
            [
                each.curvature(own, local[k], (before[k], None if moves is None else moves[k]))
                for k, (each, own) in enumerate(self._split(iterate))
            ]
        )

    def without_gaps(self, iterate: Iterate, local: list[Condensed]) -> Iterate:
        return _stacked([each.without_gaps(own, local[k]) for k, (each, own) in enumerate(self._split(iterate))])

    def projected(self, iterate: Iterate) -> Iterate:
        pairs = self._split(iterate)
        found = [each.projected(own) for each, own in pairs]
        return iterate if all(new is old for new, (_, old) in zip(found, pairs, strict=True)) else _stacked(found)

    def is_allowed(self, iterate: Iterate) -> bool:
        return all(each.is_allowed(own) for each, own in self._split(iterate))

    def step(self, iterate: Iterate, local: list[Condensed], curvature: Array | None) -> Step:
        law = self._law
        pairs = self._split(iterate)
        applied = self._branches[0].initial.applied
        squares = [
            each.squares(own, local[k], None if curvature is None else curvature[k])
            for k, (each, own) in enumerate(pairs)
        ]
        signals = law.signals_in_service(self._sample)
        bounds = law.input_bounds(self._sample, applied)
        solution, moves = law.tree_qp.solve(
            signals, self._references, applied, bounds, [each.outputs for each in local], squares
        )
        ends, sizes = zip(
            *(each.shooting.expand(own, local[k], moves[k]) for k, (each, own) in enumerate(pairs)), strict=True
        )
        return Step(solution, moves, _stacked(list(ends)), max(sizes))

    def _split(self, iterate: Iterate) -> list[tuple[Branch, Iterate]]:
        return [(each, Iterate(*own)) for each, *own in zip(self._branches, *iterate, strict=True)]


def _stacked(iterates: list[Iterate]) -> Iterate:
    return Iterate(*map(np.array, zip(*iterates, strict=True)))
