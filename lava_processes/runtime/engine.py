"""The `lava` backend: steps the Lava graph through each block."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from compile.cube import FixedCubeActivity
from compile.network import FixedNetwork
from compile.readout import OUTPUT_SCALE, WEIGHT_SCALE, encode_credit, encode_target
from lava_processes.messages import Blueprint, Request
from lava_processes.runtime.runner import LavaRunner
from reference.arrays import Bools, Floats, Ints
from reference.cube import count_spikes
from reference.engine import Response, Update, Weights
from reference.network import ACTOR, RESERVOIR_OF
from reference.timing import Timing

_CUBE_VARIABLES = ("excitatory", "inhibitory", "u", "v", "excitatory_arriving", "inhibitory_arriving")
_TRACES = ("pre_trace", "post_trace")
_READOUT_VARIABLES = ("weights", "eligibility", "features", "saturations")


class LavaEngine:
    """Keeps a copy of the network's state, read from Lava at the end of every block.

    From a board (`host`), only the readouts on the host are read back, and the rest of the copy stays at rest.
    """

    def __init__(
        self,
        network: FixedNetwork,
        timing: Timing,
        host: str | None = None,
        traced: bool = True,
        probed_blocks: int = 0,
    ) -> None:
        self._network = network
        self._counted_steps = timing.counted_steps
        self._schedule = network.schedule(timing)
        self._on_board = host is not None
        self._waiting = network.cube.activity.waiting
        self._saturations = {f"readout.{name}": 0 for name in network.readouts}
        self.runner = LavaRunner(Blueprint(network, self._schedule, host, traced, probed_blocks * timing.block_steps))

    def run_cube(self, currents_pa: Floats) -> Ints:
        queue = np.concatenate([self._waiting, self._network.cube.encode(currents_pa)])
        self._waiting = queue[self._schedule.period :]
        # Sent ahead, since each connection on the way delays by a step.
        self._rows = np.diff(queue[1:], axis=0) if self._schedule.held_input else queue[1:]
        self._step = 0
        self._raster: list[Ints] = []
        self._states: dict[str, Ints] = {}
        heard = self._run_through(self._schedule.input_step[ACTOR], {})
        return heard["counts"][-1].copy() if "counts" in heard else np.empty(0, np.int64)

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        network, schedule = self._network, self._schedule
        # The actor has had the counts straight from the cube.
        pulses = {} if reservoir == ACTOR else {f"{reservoir}_inputs": inputs}
        heard = self._run_through(schedule.output_step(reservoir), pulses)
        state = (
            heard[f"{reservoir}_state"][-1 - schedule.readout_latency]
            if f"{reservoir}_state" in heard
            else np.empty(0, np.int64)
        )
        self._states[reservoir] = state
        scales = dict.fromkeys(network.readouts, OUTPUT_SCALE)
        scales |= {name: 2.0**-readout.output_bits for name, readout in network.frozen_readouts.items()}
        outputs = {
            name: heard[f"{name}_outputs"][-1] * scale
            for name, scale in scales.items()
            if RESERVOIR_OF[name] == reservoir
        }
        return Response(inputs, state * network.reservoirs[reservoir].scale, outputs)

    def learn(self, updates: Mapping[str, Update]) -> None:
        reads = [] if self._on_board else [*_CUBE_VARIABLES, *(_TRACES if self._network.cube.stdp else ())]
        reads += [f"{name}_{variable}" for name in self._network.readouts for variable in _READOUT_VARIABLES]
        pulses = {f"{name}_credit": encode_credit(each) for name, each in updates.items() if each.credit is not None}
        by_rls = [name for name, update in updates.items() if update.target is not None]
        for name in by_rls:
            pulses[f"{name}_target"] = encode_target(updates[name])
            reads.append(f"{name}_factor")
        read = self._run_through(self._schedule.period - 1, pulses, tuple(reads))
        self._copy_readouts(read, by_rls)
        if not self._on_board:
            self._copy_cube_and_reservoirs(read)

    def _run_through(self, last_step: int, pulses: dict[str, Ints], reads: tuple[str, ...] = ()) -> dict[str, Ints]:
        """Run up to and including `last_step` of the block, sending `pulses` in the first of those steps."""
        steps = last_step + 1 - self._step
        feeds = {name: np.pad(pulse[None], ((0, steps - 1), (0, 0))) for name, pulse in pulses.items()}
        feeds["currents"] = self._rows[self._step : last_step + 1]
        heard = self.runner.run(Request(steps, feeds, reads))
        if "spikes" in heard:
            self._raster.append(heard["spikes"])
        self._step = last_step + 1
        return heard

    def _copy_cube_and_reservoirs(self, read: dict[str, Ints]) -> None:
        cube, period = self._network.cube, self._schedule.period
        before = cube.activity
        activity = FixedCubeActivity(
            current=read["u"].astype(np.int64),
            voltage=read["v"].astype(np.int64),
            arriving=(read["excitatory_arriving"] + read["inhibitory_arriving"]).astype(np.int64),
            waiting=self._waiting,
            pre_trace=read.get("pre_trace", before.pre_trace).astype(np.int64),
            post_trace=read.get("post_trace", before.post_trace).astype(np.int64),
            carried_counts=count_spikes(self.spikes(), before.carried_counts, self._counted_steps)[1],
        )
        weights = (read["excitatory"] + read["inhibitory"])[cube.targets, cube.sources].astype(np.int64)
        stdp = cube.stdp and replace(cube.stdp, steps_run=cube.stdp.steps_run + period)
        cube = replace(cube, weights=weights, stdp=stdp, activity=activity)
        reservoirs = {name: replace(each, state=self._states[name]) for name, each in self._network.reservoirs.items()}
        self._network = replace(self._network, cube=cube, reservoirs=reservoirs)

    def _copy_readouts(self, read: dict[str, Ints], by_rls: list[str]) -> None:
        network = self._network
        readouts = {
            name: replace(
                model,
                weights=read[f"{name}_weights"].astype(np.int32),
                eligibility=read[f"{name}_eligibility"].astype(np.int32),
                last_features=read[f"{name}_features"].astype(np.int32),
                factor=read[f"{name}_factor"].astype(np.int32) if name in by_rls else model.factor,
                updates=model.updates + (name in by_rls),
            )
            for name, model in network.readouts.items()
        }
        self._saturations = {f"readout.{name}": int(read[f"{name}_saturations"][0]) for name in readouts}
        self._network = replace(network, readouts=readouts)

    def spikes(self) -> Bools:
        return np.concatenate(self._raster).astype(bool)

    def weights(self) -> Weights:
        network = self._network
        readouts = {name: model.weights * WEIGHT_SCALE for name, model in network.readouts.items()}
        readouts |= {name: model.weights for name, model in network.frozen_readouts.items()}
        return Weights(None if self._on_board else network.cube.weights * network.cube.pa_per_weight, readouts)

    def saturations(self) -> dict[str, int]:
        """Lava's stock models do not report theirs."""
        return self._saturations

    def snapshot(self) -> FixedNetwork:
        return self._network

    def close(self) -> None:
        self.runner.close()
