"""A model's equations in other variables, in one call of a kernel."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mpc_service.dynamics.model import DomainError, Local
from mpc_service.dynamics.system import Array
from mpc_service.kernels.library import call, spans

if TYPE_CHECKING:  # they load CasADi, which a linear controller does not need
    from mpc_service.dynamics.batched import Batched
    from mpc_service.dynamics.collocation import Integrator


class Composed:
    """f(T p) + M p, where p is a state followed by drivers, and f is some expressions or the map over one sample.

    M may have more rows than f.
    """

    def __init__(self, f: "Batched | Integrator", T: Array, M: Array) -> None:
        self._f, self._T, self._M = f, np.ascontiguousarray(T), np.ascontiguousarray(M)
        self.__setstate__({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._spans = self._f.spans + spans(self._T, self._M)

    def __call__(self, states: Array, drivers: Array) -> Local:
        """At one point, or at a row of each. Raises DomainError."""
        shape = (*states.shape[:-1], len(self._M))
        count = len(states) if states.ndim > 1 else 1
        found = Local(np.empty(shape), np.empty((*shape, states.shape[-1])), np.empty((*shape, drivers.shape[-1])))
        if count and not call(self._f.composed_kernel, (*self._spans, 0, count), states, drivers, *found):
            raise DomainError
        return found
