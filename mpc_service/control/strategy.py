"""From a spec to all that lies between a checked sample and a wanted move."""

import numpy as np

from mpc_service.control.scheduled import Schedule
from mpc_service.control.stages import Stages
from mpc_service.dynamics.memory import Memory, arrays
from mpc_service.dynamics.sample import Sample
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import Scheduled
from mpc_service.spec.schema import Spec

Strategy = Stages | Schedule


def make_strategy(spec: Spec) -> Strategy:
    """Design the spec's controller. Raises SpecError."""
    try:
        with np.errstate(all="ignore"):
            return Schedule(spec, spec.controller) if isinstance(spec.controller, Scheduled) else Stages(spec)
    except SpecError:
        raise
    except (np.linalg.LinAlgError, ValueError, ArithmeticError) as failure:
        raise SpecError(f"model: too badly scaled to design with ({failure}); check units and scales") from None


def hand_over(old: Strategy, new: Strategy, memory: Memory, last: Sample) -> Memory:
    """The memory with which `new` takes over from `old` without a bump."""
    if not memory:
        return ()
    with np.errstate(all="ignore"):
        memory = new.adopt(old, memory, last) if isinstance(new, Schedule) else new.adopt(*old.in_charge(memory), last)
    # New scales can make nonsense of it.
    return memory if all((np.abs(each) < 1e50).all() for each in arrays(memory)) else ()
