"""Numbering a plant's samples, so that a lost reply never steps a controller twice."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, Self, TypeVar
from uuid import uuid4

from mpc_service.control.move import Move
from mpc_service.errors import Error, InputError, SequenceError, UnavailableError
from mpc_service.runtime.arguments import StepArguments
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.failures import DISPLACED, error_from_failure
from mpc_service.wire.steps import move_from_wire, step_to_wire

K = TypeVar("K")

_ARGUMENTS = frozenset(StepArguments._fields)


class Stepper:
    """Builds one controller's step requests and learns from their outcomes. It does no I/O.

    A sample that no server answered still counts, so the next request skips its number. The server then
    advances the estimator over the samples that it missed, whether or not it had taken that one. The same
    happens if a power cut has cost the server its last steps.
    """

    def __init__(self, name: str, signals: Sequence[str]) -> None:
        self._name, self._signals = name, signals
        self._identity = uuid4().hex[:16]
        self.last: int | None = None
        """The number of the last sample, or None if the server must be asked."""
        self._inputs: dict[str, float] = {}
        """The last moves."""
        self._read_back: set[str] = set()
        """The inputs whose positions have differed from their moves, so that a move cannot stand in for one."""
        self._waiting = self._trying = False
        self._displaced = ""
        """The refusal that told of another plant. It stands, whichever server would answer next."""
        self._unheard = pb.StepRequest()
        """The setpoints and disturbances of unanswered samples, which must keep their values all the same."""

    def start(self, controller: pb.Controller) -> None:
        """Go on from where the server is, unless another step has learnt that meanwhile."""
        if self.last is None:
            self.last, self._inputs = controller.sequence, dict(controller.last_move.inputs)

    def request(self, arguments: StepArguments) -> pb.StepRequest:
        """The request for the next sample."""
        if self._displaced:
            raise SequenceError(self._displaced)
        if self._waiting:
            raise SequenceError(f"sequence: the last step of {self._name!r} has not been answered yet; await it first")
        request = step_to_wire(self._name, arguments)
        if arguments.sequence is None:
            request.sequence = (self.last or 0) + 1
            request.request_id = self._identity
            request.allow_gap = True
        if arguments.sequence is None or self._unheard.sequence:
            # The server's last move may be one that never reached the plant.
            for name, value in self._inputs.items():
                if (given := request.applied.get(name)) is not None and given == given:
                    if given != value:
                        self._read_back.add(name)
                elif self._unheard.sequence or name not in self._read_back:
                    request.applied[name] = value
        if self._unheard.sequence:
            _carry_over(self._unheard, request)
            request.advisory = True  # so that the move starts from `applied`
        self._waiting = True
        self._trying = request.trial
        return request

    def answered(self, message: pb.Move) -> Move:
        """Note a step's success."""
        self._waiting = False
        move = move_from_wire(message, self._signals)
        if self._trying:
            return move
        self.last, self._inputs = move.sequence, dict(move.inputs)
        if self._unheard.sequence:
            self._unheard = pb.StepRequest()
        return move

    def failed(self, request: pb.StepRequest, error: BaseException) -> None:
        """Note a step's failure, or that it was interrupted."""
        self._waiting = False
        if request.trial:
            return
        if isinstance(error, UnavailableError) or not isinstance(error, Error):
            self.last = request.sequence
            self._unheard = request
        elif str(error).startswith(DISPLACED):
            self._displaced = str(error)
        elif isinstance(error, SequenceError):
            self.last, self._unheard = None, pb.StepRequest()
        elif isinstance(error, InputError):  # perhaps for a value that was carried over
            self._unheard = pb.StepRequest(sequence=self._unheard.sequence)


def _carry_over(old: pb.StepRequest, new: pb.StepRequest) -> None:
    for numbers, previews in (("setpoints", "setpoint_previews"), ("disturbances", "disturbance_previews")):
        given = {*getattr(new, numbers), *getattr(new, previews)}
        for name, value in getattr(old, numbers).items():
            if name not in given and value == value:
                getattr(new, numbers)[name] = value
        for name, course in getattr(old, previews).items():
            if name not in given:
                passed = min(max(new.sequence - old.sequence, 0), len(course.values) - 1)
                getattr(new, previews)[name].values.extend(course.values[passed:])
    for field in ("limits", "prices"):
        for name, course in getattr(old, field).items():
            if name not in getattr(new, field):
                passed = min(max(new.sequence - old.sequence, 0), len(course.values) - 1)
                getattr(new, field)[name].values.extend(course.values[passed:])


def _arguments(sample: Any) -> StepArguments:
    if not (isinstance(sample, Mapping) and "measurements" in sample and sample.keys() <= _ARGUMENTS):
        raise InputError("samples: each must hold the arguments of step, such as {'measurements': {'top': 96.1}}")
    return StepArguments(**sample)


def require_controllers(samples: object, kind: type) -> None:
    """Refuse a batch whose keys are not controllers."""
    if not (isinstance(samples, Mapping) and all(isinstance(each, kind) for each in samples)):
        raise InputError("samples: must be a dict whose keys are the controllers that create or get returned")


class Batch(Generic[K]):
    """The steps of many controllers in one request. An exception in its block fails them all."""

    def __init__(self, samples: Mapping[K, tuple[Stepper, Mapping[str, Any]]], refused: Mapping[K, Error]) -> None:
        self._samples = samples
        self._results: dict[K, Move | Error] = dict(refused)
        self._requests: dict[K, pb.StepRequest] = {}
        for key, (stepper, sample) in samples.items():
            try:
                if key not in refused:
                    self._requests[key] = stepper.request(_arguments(sample))
            except (InputError, SequenceError) as error:
                self._results[key] = error
        self.request = pb.BatchStepRequest(requests=self._requests.values())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error:
            for key, request in self._requests.items():
                self._samples[key][0].failed(request, error)

    def results(self, response: pb.BatchStepResponse) -> dict[K, Move | Error]:
        """Each controller's move or error."""
        for (key, request), result in zip(self._requests.items(), response.results, strict=True):
            stepper = self._samples[key][0]
            if result.HasField("move"):
                self._results[key] = stepper.answered(result.move)
            else:
                self._results[key] = error = error_from_failure(result.failure)
                stepper.failed(request, error)
        return {key: self._results[key] for key in self._samples}
