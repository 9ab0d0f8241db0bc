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
    readout = RLSReadout(network.readouts["state"], period=period, phase=phase + 4)
    sink = Sink(shape=(len(decoder.states),), buffer=len(currents))
    source.s_out.connect(cube.currents_in)
    cube.counts_out.connect([reservoir.inputs_in, readout.inputs_in])
    reservoir.state_out.connect(readout.state_in)
    readout.outputs_out.connect(sink.a_in)

    cube.run(RunSteps(len(currents)), Loihi2SimCfg(select_tag="fixed_pt"))
    scores = sink.data.get().T[phase + 4 :: period] / 2**20
    cube.stop()
    leaves = [f"{each.__module__}.{each.__name__}" for each in leaf_classes(cube) + leaf_classes(reservoir)]
    print(json.dumps({"scores": scores.tolist(), "leaves": leaves}))
