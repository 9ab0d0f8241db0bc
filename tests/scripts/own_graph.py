"""Wires the three processes by hand, as the docs show. A script of its own, since importing Lava has side effects."""

import json
import sys

import numpy as np
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.io.sink import RingBuffer as Sink
from lava.proc.io.source import RingBuffer as Source

import corticube
from lava_processes import LeakyReservoir, LIFCube, RLSReadout


def leaf_classes(process):
    children = list(process.procs)
    return [name for child in children for name in leaf_classes(child)] if children else [type(process)]


if __name__ == "__main__":
    decoder = corticube.load(sys.argv[1])
    network, period, phase = decoder.integer_network, decoder.block_steps, decoder.count_step
    currents = decoder.cube_input(corticube.Recording(np.load(sys.argv[2]), decoder.rate_hz))

    source = Source(data=currents.T)
    cube = LIFCube(network.cube, period=period, phase=phase, baseline=network.count_baseline)
    reservoir = LeakyReservoir(network.reservoirs["actor"], period=period, phase=phase)
    blocks, states, sinks = len(currents) // period, len(decoder.states), []
    # In every block, a target for RLS and then credit for the trace rule. One target is for the block before.
    lessons = np.zeros((2, states + 2, blocks, period), int)
    lessons[0, :, :, -1] = np.array([2**20, 0, 2**12, 0])[:, None]
    lessons[0, -1, 3] = 1
    lessons[1, :, :, -1] = np.array([0, 2**20, 2**18, 1])[:, None]
    source.s_out.connect(cube.currents_in)
    cube.counts_out.connect(reservoir.inputs_in)
    for on_chip, learns in ((False, False), (False, True), (True, True)):
        readout = RLSReadout(network.readouts["state"], period=period, phase=phase + 4, on_chip=on_chip)
        sinks.append(Sink(shape=(states,), buffer=len(currents)))
        cube.counts_out.connect(readout.inputs_in)
        reservoir.state_out.connect(readout.state_in)
        readout.outputs_out.connect(sinks[-1].a_in)
        for port, data in zip((readout.target_in, readout.credit_in), lessons if learns else (), strict=False):
            Source(data=data.reshape(states + 2, -1)).s_out.connect(port)

    cube.run(RunSteps(len(currents)), Loihi2SimCfg(select_tag="fixed_pt"))
    scores, in_python, in_c = ((sink.data.get().T[phase + 4 :: period] / 2**20).tolist() for sink in sinks)
    cube.stop()
    leaves = [f"{each.__module__}.{each.__name__}" for each in leaf_classes(cube) + leaf_classes(reservoir)]
    learning = {"python": in_python, "c": in_c, "model": readout.model_class.__name__}
    print(json.dumps({"scores": scores, "learning": learning, "leaves": leaves}))
