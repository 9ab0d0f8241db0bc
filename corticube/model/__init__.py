"""The model: everything that its file holds. Beside it are the file, the compiler and the exports."""

from dataclasses import dataclass, field, replace

from compile.network import FixedNetwork
from compile.report import CompileReport
from reference.arrays import Floats
from reference.decisions import Thresholds
from reference.errors import InputError
from reference.frontend.stage import FrontEndModel
from reference.network import Network
from reference.network_kind import NetworkKind
from reference.rules import RuleMemory
from reference.settings import Settings
from reference.targets import Targets
from reference.timing import Timing

SOLE_MEMBER = "main"


@dataclass(frozen=True)
class Compiled:
    """This holds a member's integer network and the compiler's report on it."""

    network: FixedNetwork
    report: CompileReport


@dataclass(frozen=True)
class Member:
    """A member is one pipeline from samples to a decision.

    A compiled member keeps its float network too, since verification needs both.
    """

    frontend: FrontEndModel
    network: Network
    compiled: Compiled | None
    memory: RuleMemory

    def at_rest(self) -> "Member":
        """Return a copy with all that the member has learned, and no activity."""
        compiled = self.compiled and replace(self.compiled, network=self.compiled.network.at_rest())
        return Member(self.frontend.at_rest(), self.network.at_rest(), compiled, RuleMemory())

    def with_cube_of(self, other: "Member") -> "Member":
        """Return a copy that has the other member's cube. The integer cube is taken too if both are compiled."""
        compiled = self.compiled
        if compiled and other.compiled:
            compiled = replace(compiled, network=replace(compiled.network, cube=other.compiled.network.cube))
        return replace(self, network=replace(self.network, cube=other.network.cube), compiled=compiled)


@dataclass(frozen=True)
class TrainingSummary:
    """This records what the latest training found out. Decoding does not depend on it."""

    held_out_scores: dict[str, dict[str, float]] = field(default_factory=dict)  # per method, then per metric
    blocks: int = 0
    labelled_blocks: int = 0
    used_blocks: int = 0  # labelled, allowed to train, and with a sound signal
    # The rest is of held-out data, and None where it was not looked for.
    feedback_gain: float | None = None  # in balanced accuracy
    false_per_min: float | None = None
    hysteresis_cost: float | None = None  # in balanced accuracy


@dataclass(frozen=True)
class Model:
    """A model holds everything that a model file stores."""

    settings: Settings
    timing: Timing
    channels: tuple[str, ...]
    states: dict[str, tuple[str, ...]]
    trajectory: tuple[str, ...]
    targets: Targets
    members: dict[str, Member]  # several only when they vote
    votes_needed: int
    blocks_done: int  # since the start of the current recording
    leftover: Floats  # (samples, channels) that do not yet fill a block
    thresholds: Thresholds = field(default_factory=Thresholds)
    findings: TrainingSummary = field(default_factory=TrainingSummary)
    unnamed_columns: int | None = None  # of the first training file if it named no channel, else 0; None in older files

    @property
    def kind(self) -> NetworkKind:
        """Return the kind of network of all members. A model knows it before it has any."""
        return self.timing.kind

    @property
    def has_linear_filter(self) -> bool:
        """Return whether training set a member up to be a linear filter, which its network did not beat."""
        return any(member.network.is_linear_filter for member in self.members.values())

    @property
    def is_compiled(self) -> bool:
        return all(member.compiled for member in self.members.values())

    @property
    def has_frozen_readouts(self) -> bool:
        return any(member.compiled and member.compiled.network.frozen_readouts for member in self.members.values())

    @property
    def has_critic(self) -> bool:
        return bool(len(self.targets.satisfaction_weights))

    def stage_name(self, member: str, stage: str) -> str:
        """Return the name of a stage, with its member's name in front if the model has several members."""
        return f"{member}/{stage}" if len(self.members) > 1 else stage

    def at_rest(self) -> "Model":
        """Return a copy that is ready for a new recording, with all that it has learned and no activity."""
        members = {name: member.at_rest() for name, member in self.members.items()}
        return replace(self, members=members, blocks_done=0, leftover=self.leftover[:0])

    def for_later(self) -> "Model":
        """Return a copy at rest that keeps the units' rates as the model has followed them."""
        members = {
            name: replace(member, frontend=member.frontend.keeping_rates()) for name, member in self.members.items()
        }
        return replace(self, members=members).at_rest()


def integer_network(member: Member, needed_by: str) -> FixedNetwork:
    """Return a member's compiled network, or raise an `InputError` that names what it is `needed_by`."""
    if member.compiled is None:
        raise InputError(f"{needed_by} needs a compiled model. Run corticube compile, or Decoder.compile, first.")
    return member.compiled.network


def sole_member(model: Model, needed_by: str) -> Member:
    """Return the model's only member, or raise an `InputError` if several vote."""
    if len(model.members) > 1:
        raise InputError(
            f"{needed_by} needs one network, and this model votes across {', '.join(model.members)}. "
            "Train with a single value of frontend.frequencies_hz."
        )
    return next(iter(model.members.values()))
