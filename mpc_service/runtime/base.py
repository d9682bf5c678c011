"""The methods that local and remote controllers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from mpc_service.analysis.findings import Review
from mpc_service.control.move import Mode, Move
from mpc_service.runtime.arguments import Names, Readings, StepArguments, Trajectories
from mpc_service.runtime.rules import Revision
from mpc_service.spec.loading import SpecSource
from mpc_service.spec.patching import Changes
from mpc_service.spec.schema import Spec


class BaseController(ABC):
    """A controller in this process or on a server. Both give the same moves and raise the same errors."""

    @property
    @abstractmethod
    def spec(self) -> Spec:
        """The spec in force."""

    @property
    @abstractmethod
    def revision(self) -> int:
        """The number of the revision in force."""

    @property
    @abstractmethod
    def etag(self) -> str:
        """The etag of the revision in force."""

    @property
    @abstractmethod
    def sequence(self) -> int:
        """The number of the last step, or 0 before the first."""

    @property
    @abstractmethod
    def mode(self) -> Mode:
        """Automatic or manual."""

    @property
    @abstractmethod
    def setpoints(self) -> dict[str, float]:
        """The setpoint of every output: the last step's, or one that was set since."""

    def step(
        self,
        measurements: Readings,
        setpoints: Trajectories | None = None,
        disturbances: Trajectories | None = None,
        applied: Readings | None = None,
        *,
        plan: bool = False,
        sequence: int | None = None,
        allow_gap: bool = False,
        out_of_service: Names | None = None,
        measured_ago: Readings | None = None,
        advisory: bool = False,
        limits: Trajectories | None = None,
        prices: Trajectories | None = None,
        trial: bool = False,
    ) -> Move:
        """Take one sample and return the move. A step that raises InputError or SequenceError changes nothing.

        Args:
            measurements: The measured outputs. None, NaN or a missing key is a missing measurement.
            setpoints: Each keeps its last value. A list is a preview that starts at the next sample.
            disturbances: The measured ones. Each keeps its last value. A list starts at this sample.
            applied: The actuators' positions, as they are read back. Default: the last move.
            plan: Whether to add the predicted trajectories to the move.
            sequence: The number of this sample. Default: the next. The last one again returns its move.
            allow_gap: Whether `sequence` may skip samples, over which the inputs held at `applied`.
            out_of_service: The signals that are out of service for this sample, as with `in_service: false`.
            measured_ago: How many seconds old a measurement is. It corrects the estimate as of then.
            advisory: Whether the last move was not applied. Then this one starts from `applied`, and no input is stuck.
            limits: In place of the spec's, as in `{"inputs.steam.max": 2.5}`. Each keeps its last value, and None
                restores the spec's. An input's list starts at this move, and an output's at the next sample.
            prices: The same for prices, by signal name.
            trial: Whether only to return the move and the plan that this sample would give. Nothing advances.
        """
        return self._step(
            StepArguments(
                measurements,
                setpoints,
                disturbances,
                applied,
                plan,
                sequence,
                allow_gap,
                out_of_service,
                measured_ago,
                advisory,
                limits,
                prices,
                trial,
            )
        )

    @abstractmethod
    def _step(self, arguments: StepArguments) -> Move: ...

    @abstractmethod
    def retune(
        self, changes: Changes | Spec, *, etag: str | None = None, dry_run: bool = False, force: bool = False
    ) -> Revision:
        """Change the spec between two steps, wholly or not at all, and without a bump.

        Args:
            changes: New values by path, such as `{"outputs.top.weight": 5}`, or a whole spec. None restores a
                default. The signals and the sample time cannot change.
            etag: Refuse with ConflictError unless this is still the controller's etag.
            dry_run: Build the new design, return its review and its target in the revision, and keep the old one.
            force: Apply it even if it makes the loop unstable on its own model.
        """

    @abstractmethod
    def rollback(
        self, revision: int, *, etag: str | None = None, dry_run: bool = False, force: bool = False
    ) -> Revision:
        """Re-tune to the spec of an earlier revision. This makes a new revision.

        Args:
            revision: The number of the revision to go back to.
            etag: As for `retune`.
            dry_run: As for `retune`.
            force: As for `retune`.
        """

    @abstractmethod
    def review(self, against: Sequence[SpecSource] = ()) -> Review:
        """Check the design in force, as `mpc_service.review` does.

        Args:
            against: Specs whose models are other plants that it must keep stable.
        """

    @abstractmethod
    def revisions(self) -> list[Revision]:
        """Every revision, oldest first."""

    @abstractmethod
    def set_mode(self, mode: Mode | str) -> None:
        """Switch between automatic and manual.

        Args:
            mode: `manual` makes each move repeat the applied inputs while the estimator keeps running, so that
                the return to `auto` is bumpless.
        """

    @abstractmethod
    def set_setpoints(self, setpoints: Mapping[str, float]) -> None:
        """Set some setpoints from the next step on, without taking one.

        Args:
            setpoints: A number for each output, by name. It holds until a step sends another, whose move warns of that.
        """

    @abstractmethod
    def snapshot(self) -> bytes:
        """The spec and the state, from which `Controller.restore` or a server makes a twin."""
