"""Where the steady target would go after a re-tune."""

from mpc_service.control.stages import StageMemory
from mpc_service.runtime.design import Design
from mpc_service.runtime.setpoints import with_entered
from mpc_service.runtime.state import State
from mpc_service.spec.signals import Signal
from mpc_service.targets.selector import Economics


def economics_after(old: Design, new: Design, state: State) -> Economics | None:
    """The target of `new` under the disturbances that `old` estimates now. None if either has nothing to go by."""
    state = new.adopt(old, state)
    stages, memory = new.strategy.in_charge(state.memory)
    sample = with_entered(state.sample, state.entered or {})._replace(
        held=_idle(state.sample.held, old.spec.inputs, new.spec.inputs),
        uncontrolled=_idle(state.sample.uncontrolled, old.spec.outputs, new.spec.outputs),
    )
    return stages.explain(StageMemory(*memory[:1]), sample)


def _idle(now: tuple[int, ...], before: tuple[Signal, ...], after: tuple[Signal, ...]) -> tuple[int, ...]:
    """Those that the new spec takes out of service, and those that are idle now for another reason than the spec."""
    return tuple(at for at, each in enumerate(after) if not each.in_service or (at in now and before[at].in_service))
