"""Which outputs have a setpoint that matters."""

from mpc_service.spec.controllers import Mpc, Pid
from mpc_service.spec.schema import Spec


def tracked(spec: Spec) -> list[str]:
    """The outputs that any design steers to a setpoint, or keeps in a band around one. The others only have limits."""

    def steers(part: Spec, index: int) -> bool:
        law = part.controller
        output = part.outputs[index]
        if isinstance(law, Pid):
            return any(loop.output == output.name for loop in law.loops)
        return bool(output.weight or output.band) if isinstance(law, Mpc) else True

    parts = spec.parts()
    return [each.name for index, each in enumerate(spec.outputs) if any(steers(part, index) for part in parts)]
