"""Prints what NeuroBench's harness counts per block: run_neurobench.py LEVELS.npy GRAPH.nir..."""

import json
import sys

import nir
import numpy as np
import snntorch
import torch
from neurobench.benchmarks import Benchmark
from neurobench.metrics.workload import SynapticOperations
from neurobench.models import TorchModel


def linear(weight):
    layer = torch.nn.Linear(*weight.T.shape, bias=False)
    layer.weight.data = torch.Tensor(weight)
    return layer


class Rsnn(torch.nn.Module):
    """An export's weights as corticube runs them: a trace for each neuron, and projection and readout once a block."""

    def __init__(self, graph):
        super().__init__()
        nodes, self.meta = graph.nodes, graph.metadata
        lif, into_traces, dt = nodes["neurons"], nodes["readout_weights"].weight, self.meta["dt"]
        self.projection, self.bias = linear(nodes["input_weights"].weight), torch.Tensor(nodes["input_weights"].bias)
        self.recurrent = linear(nodes["recurrent_weights"].weight)
        self.neurons = snntorch.Leaky(
            torch.Tensor(1 - dt / lif.tau), torch.Tensor(lif.v_threshold), reset_mechanism="zero", reset_delay=False
        )
        self.decay = torch.Tensor(nodes["trace_decays"].weight.diagonal()[np.abs(into_traces).argmax(axis=0)])
        self.readout = linear(nodes["output_weights"].weight @ into_traces)

    def forward(self, levels):
        spikes = voltage = traces = torch.zeros(1, len(self.bias))
        outputs = []
        for block in levels.unbind(1):
            for step in range(self.meta["block_steps"]):
                pulse = self.projection(block) if step == self.meta["input_step"] else 0
                spikes, voltage = self.neurons(pulse + self.bias + self.recurrent(spikes), voltage)
                traces = self.decay * traces + spikes
                if step == self.meta["output_step"]:
                    outputs.append(self.readout(traces))
        return torch.stack(outputs, 1)


def count(network, levels):
    """The whole recording is one sample, since the harness tells MACs from ACs for a batch at a time."""
    samples = torch.utils.data.DataLoader([(torch.Tensor(levels), 0)])
    with torch.no_grad():
        found = Benchmark(TorchModel(network), samples, [], [], [[], [SynapticOperations]]).run(quiet=True)
    return {name: total / len(levels) for name, total in found["SynapticOperations"].items()}


if __name__ == "__main__":
    print(json.dumps([count(Rsnn(nir.read(path)), np.load(sys.argv[1])) for path in sys.argv[2:]]))
