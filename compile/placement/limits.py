"""What a board can hold. Every figure stands here once, with its source."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationError

from compile.words import SPIKE_COUNTERS
from reference.errors import InputError, suggest
from reference.settings import Section

_BRIEF = "published: Intel's Loihi 2 technology brief (2021)"
_SECOND_HAND = "published, seen only second-hand"
_LAVA = "declared in Lava 0.10's source"
_LOGS = "the logs of Intel's compiler in lava-dl's netx tutorials"
_ASSUMED = "assumed; Intel has not published the layout of a core's memory"


def _limit(default: int, source: str) -> Any:
    return Field(default, gt=0, description=source)


class Board(Section):
    """Holds the limits of a board. The description of each field gives its source."""

    name: str
    chips: int = _limit(1, "published: Oheo Gulch has 1 chip, Kapoho Point 8")
    cores_per_chip: int = _limit(120, "published: 128, of which papers often count 120; the lower is used")
    neurons_per_chip: int = _limit(1_000_000, _BRIEF)
    synapses_per_chip: int = _limit(120_000_000, _BRIEF)
    neurons_per_core: int = _limit(8192, _SECOND_HAND)
    bytes_per_core: int = _limit(192 * 1024, _SECOND_HAND)
    weight_bits: int = _limit(8, _SECOND_HAND)
    payload_bits: int = _limit(24, _LAVA)
    lif_accumulator_bits: int = _limit(16, _LAVA)
    graded_accumulator_bits: int = _limit(24, _LAVA)
    longest_delay: int = _limit(63, _LAVA)
    embedded_cores_per_chip: int = _limit(3, _LAVA)
    counters_per_embedded_core: int = _limit(SPIKE_COUNTERS, _LAVA)
    bytes_per_embedded_core: int = _limit(128 * 1024, "assumed; Intel has not published an embedded core's memory")
    synapse_entries_per_core: int = _limit(12_000, _LOGS)
    synapse_fill_percent: int = Field(70, gt=0, le=100, description=f"{_LOGS}: their fullest dense core is at 67%")
    bytes_per_entry: int = _limit(3, f"{_LOGS}: an entry holds 3.2 to 4 weights of a long row; rounded down")
    bytes_per_row: int = _limit(1, f"{_LOGS}: a row of 100 weights takes 26 entries, not 25")
    bytes_per_neuron: int = _limit(16, _ASSUMED)
    bytes_per_axon: int = _limit(4, _ASSUMED)
    bytes_per_dense_synapse: int = _limit(1, _ASSUMED)
    bytes_per_sparse_synapse: int = _limit(3, _ASSUMED)
    bytes_per_plastic_synapse: int = _limit(3, _ASSUMED)

    @property
    def cores(self) -> int:
        return self.chips * self.cores_per_chip

    @property
    def filled_entries_per_core(self) -> int:
        """Return how many synapse entries a core is filled to.

        Intel's compiler splits a layer further than its limit alone would ask.
        """
        return self.synapse_entries_per_core * self.synapse_fill_percent // 100


BOARDS = {name: Board(name=name, chips=chips) for name, chips in (("oheo-gulch", 1), ("kapoho-point", 8))}
SINGLE_CHIP = BOARDS["oheo-gulch"]


def describe_board(name: str, limits: Mapping[str, Any]) -> Board:
    """Return a board that differs from a single Loihi 2 in `limits`. Any calibration among them is ignored."""
    limits = {key: value for key, value in limits.items() if not _is_calibration(key, value)}
    for key in limits:
        if key not in Board.model_fields:
            raise InputError(f"A board has no limit {key}. {suggest(key, Board.model_fields)}")
    try:
        return Board(**{"name": name, **limits})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{name}: {problem['loc'][0]} = {problem['input']!r} is not valid. {problem['msg']}."
        ) from None


def _is_calibration(key: str, value: Any) -> bool:
    """Tell whether an entry is a table of coefficients, or the note of where those were measured."""
    return isinstance(value, str) if key == "checked_on" else isinstance(value, dict) and key not in Board.model_fields
