"""Runs a model's C in an emulator, holds it against `fixed`, and counts what it takes."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from compile.exports.c_text import narrowest
from compile.exports.firmware import HEADER, Firmware
from compile.exports.firmware.vectors import Exchange, FixedRun, slack
from compile.kernels.readout import IntegerReadout
from compile.readout import FixedReadout, encode_target
from corticube.support.progress import progress
from lava_processes.c_programs import counted_update_files
from profiling import emulator
from profiling.emulator import LAKEMONT, Emulator, Processor
from reference.arrays import Floats
from reference.engine import Response, Update
from reference.errors import BackendError
from reference.session import UNKNOWN, Truth

_START, _DECODE, _TEACH, _STATE = "corticube_start", "corticube_decode", "corticube_teach", "state"
_FEWEST_BLOCKS = 3


@dataclass
class Counted:
    """Holds the number of instructions that each block took."""

    deciding: list[int] = field(default_factory=list)
    learning: list[int] = field(default_factory=list)  # of the blocks that were learned from
    altered_blocks: int = 0


class EmulatedFirmware:
    """Runs a model's C in an emulator, and checks each of its decisions against `fixed`."""

    def __init__(self, firmware: Firmware, machine: Emulator) -> None:
        self._firmware = firmware
        self.machine = machine
        self._processor = machine.processor
        taken = firmware.input
        self._slack = slack(firmware.parts)
        self._input_type = narrowest(taken.lowest, taken.highest).newbyteorder("<")
        self._inputs = machine.reserve(taken.size * self._input_type.itemsize)
        self._decision, self._targets = (machine.reserve(4 * len(self._slack)) for _ in range(2))
        self._state = machine.address_of(_STATE)

    def run(self, blocks: Sequence[tuple[Floats, Truth]], budget: float = np.inf) -> Counted:
        """Decode the blocks from rest and count the instructions. Stop early once they exceed `budget`."""
        firmware = self._firmware
        counted = Counted()
        spent = 0
        self.machine.call(_START, self._state)
        with (
            contextlib.closing(FixedRun(firmware.parts, firmware.input)) as fixed,
            progress(f"Emulating a {self._processor.name}", len(blocks)) as advance,
        ):
            for block, truth in blocks:
                exchange = fixed.on_samples(block, truth)
                counted.deciding.append(deciding := self._decide(exchange, len(counted.deciding)))
                spent += deciding
                if firmware.parts.learns and truth is not UNKNOWN and not exchange.decision[0]:
                    counted.learning.append(self._teach(exchange))
                    spent += counted.learning[-1]
                advance()
                if spent > budget and len(counted.deciding) >= _FEWEST_BLOCKS:
                    break
            counted.altered_blocks = fixed.altered_blocks
        return counted

    def _decide(self, exchange: Exchange, block: int) -> int:
        self.machine.write(self._inputs, exchange.inputs.astype(self._input_type))
        instructions = self.machine.call(_DECODE, self._state, self._inputs, exchange.options, self._decision)
        decided = self.machine.read(self._decision, len(self._slack))
        if (np.abs(decided - exchange.decision) > self._slack).any():
            raise BackendError(
                f"In block {block} the C for the {self._processor.name} decided {decided.tolist()}, and fixed "
                f"{exchange.decision.tolist()}. Do not deploy it, and please report this."
            )
        return instructions

    def _teach(self, exchange: Exchange) -> int:
        if exchange.targets is not None:
            self.machine.write(self._targets, exchange.targets.astype("<i4"))
        targets = 0 if exchange.targets is None else self._targets
        return self.machine.call(_TEACH, self._state, targets, exchange.state, exchange.satisfied)


def emulate(firmware: Firmware, processor: Processor) -> EmulatedFirmware:
    """Build the firmware for `processor`, and load it into an emulator.

    The state is linked in, as a user's program would, so the linker says how large it is.
    """
    files = firmware.sources | {"state.c": [f'#include "{HEADER}"\ncorticube_decoder {_STATE};\n']}
    kept = [_DECODE, _START, _STATE, *[_TEACH] * firmware.parts.learns]
    return EmulatedFirmware(firmware, emulator.build(processor, files, kept))


def embedded_update_instructions(readout: FixedReadout, responses: Sequence[Response]) -> float:
    """Return the mean number of instructions in one update of a gateway's RLS.

    It learns a made-up target after each of its reservoir's `responses`.
    """
    kept = ("corticube_learn", "set_features", "get_weights", "corticube_readouts")
    machine = emulator.build(LAKEMONT, counted_update_files(readout), kept)
    fixed = IntegerReadout(readout)
    counts = []
    words = machine.reserve(4 * readout.weights.size)
    update = Update(np.linspace(0.5, 1, readout.outputs))
    *targets, root, _ = encode_target(update).tolist()
    for response in responses:
        fixed.predict(response.state, response.inputs)
        fixed.learn(update)
        machine.write(words, fixed.snapshot().last_features.astype("<i4"))
        machine.call("set_features", words)
        machine.write(words, np.array(targets, "<i4"))
        counts.append(machine.call("corticube_learn", machine.address_of("corticube_readouts"), words, root))
    machine.call("get_weights", words)
    if not np.array_equal(machine.read(words, readout.weights.size), fixed.snapshot().weights.ravel()):
        raise BackendError("The embedded RLS, built for x86, learned other weights than fixed. Please report this.")
    return float(np.mean(counts))
