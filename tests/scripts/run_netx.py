"""Runs an exported cube in the real lava-dl, and saves its spikes."""

import sys

import numpy as np
from lava.lib.dl import netx
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.io import sink, source

if __name__ == "__main__":
    network, currents = netx.hdf5.Network(sys.argv[1], num_layers=1, input_message_bits=16), np.load(sys.argv[2])
    feed, spikes = source.RingBuffer(data=currents.T), sink.RingBuffer(shape=network.out.shape, buffer=len(currents))
    feed.s_out.connect(network.inp)
    network.out.connect(spikes.a_in)
    network.run(RunSteps(len(currents)), Loihi2SimCfg(select_tag="fixed_pt"))
    np.save(sys.argv[3], spikes.data.get().T)
    network.stop()
