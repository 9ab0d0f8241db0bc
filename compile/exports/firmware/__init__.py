"""A whole decoder as freestanding C99: `constants` has its numbers, and `vectors` what `fixed` makes of a block."""

from collections.abc import Iterable, Iterator

import numpy as np

from compile.exports.c_text import Constants, c_defines, c_list, c_string, narrowest, shipped
from compile.exports.firmware import constants, inputs
from compile.exports.firmware.parts import DecoderParts
from compile.readout import OUTPUT_BITS

SOURCE, HEADER = "corticube_decoder.c", "corticube_decoder.h"
HELPERS = ("Makefile", "README.md", "example.c", "replay.c")


class Firmware:
    """Turns a decoder's parts into the text of its C files."""

    def __init__(self, parts: DecoderParts) -> None:
        self.parts = parts
        self.input = inputs.input_format(parts)
        self._constants = Constants()
        self._sizes = constants.add_all(self._constants, parts, self.input)

    @property
    def constant_bytes(self) -> int:
        """Return the total size of the exported arrays, in bytes."""
        return self._constants.array_bytes

    @property
    def sources(self) -> dict[str, Iterable[str]]:
        """Return the pieces of the text of the decoder's header and source, by file name."""
        header = shipped(f"decoder/{HEADER}").replace("/* MODEL */\n", self._description())
        return {HEADER: [header], SOURCE: self._source()}

    @property
    def helpers(self) -> dict[str, Iterable[str]]:
        """Return the text of the files that go with the decoder, such as its Makefile, by file name."""
        return {name: [shipped(f"decoder/{name}")] for name in HELPERS}

    def _source(self) -> Iterator[str]:
        start, middle, end = shipped(f"decoder/{SOURCE}").split("/* MODEL */\n")
        yield start + c_defines(self._constants.macros) + middle
        yield from self._constants.definitions()
        yield end

    def _description(self) -> str:
        parts = self.parts
        taken = self.input
        targets = self.parts.targets

        def names(labels: Iterable[str]) -> str:
            return c_list(map(c_string, labels))

        def reals(values: np.ndarray) -> str:
            return c_list(map(repr, values.tolist()))

        block = {"MODEL_ID": f"{self._constants.checksum():#010x}u", "BLOCK_US": round(1e6 * parts.timing.block_s)}
        given = {"TAKES_COUNTS": int(taken.counts), "INPUTS": taken.size, "INPUT_MIN": f"({taken.lowest})"}
        given |= {"INPUT_MAX": taken.highest, "INPUT_STEP": repr(taken.step), "INPUT_IS_WHOLE": int(taken.whole)}
        given |= {"INPUT_NAMES": names(parts.channels)} if taken.counts else {}
        decided = {"STATES": len(parts.states), "HAS_CRITIC": int(parts.has_critic), "OUTPUT_BITS": OUTPUT_BITS}
        decided_as = {"STATE_NAMES": names(parts.states), "TRAJECTORY": len(parts.trajectory)} | {
            "TRAJECTORY_NAMES": names(parts.trajectory),
            "TRAJECTORY_STEPS": reals(parts.trajectory_steps),
            "TRAJECTORY_CENTRES": reals(targets.trajectory_centre),
            "TRAJECTORY_SPREADS": reals(targets.trajectory_spread),
        }
        kind = f"typedef {narrowest(taken.lowest, taken.highest)}_t corticube_input;\n"
        return "\n".join(
            [
                c_defines(block, "CORTICUBE_"),
                f"/* {taken.description} */\n{c_defines(given, 'CORTICUBE_')}{kind}",
                c_defines({**decided, **decided_as}, "CORTICUBE_"),
                f"/* The sizes of the state. The readouts learn if they have words there. */\n"
                f"{c_defines(self._sizes, 'CORTICUBE_')}",
            ]
        )
