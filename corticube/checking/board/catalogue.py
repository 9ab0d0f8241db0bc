"""All that we assume of the chip. A row stands after those that it rests on."""

from corticube.checking.board import embedded, learning, neurons, synapses, transport, widths
from corticube.checking.board.assumption import Assumption
from lava_processes.messages import CONTINUOUS
from lava_processes.runtime.extension import DEFAULT_RUN_BLOCKS, RUN_VARIABLE

_ALL, _CUBE, _STDP = "every model", "the cube", "STDP"
_RLS = "readouts on the chip"
_CHECKS = "these checks"  # decoders meet the host through gateways, not adapters
_ROUNDS = "each product is rounded half away from zero"
# The last of the rows on which every other graph rests.
_SIGNED = "payload_signs"

ASSUMPTIONS = (
    Assumption("graded_relay", "GradedVec sends each step's sum, from 1 to 16 bits", _ALL, transport.relay),
    Assumption(
        "connection_timing",
        "A connection takes one step, even from a neuron to itself",
        _ALL,
        transport.connection_timing,
        ("graded_relay",),
    ),
    Assumption("adapter_timing", "The adapters add no step", _CHECKS, transport.adapter_timing, ("connection_timing",)),
    Assumption(
        "adapter_signs", "Negative payloads go in and come out", _CHECKS, transport.adapter_signs, ("adapter_timing",)
    ),
    Assumption(
        "fan_out", "A population feeds 16 connections, and they add up", _ALL, transport.fan_out, ("adapter_timing",)
    ),
    Assumption(
        _SIGNED,
        "Dense and Sparse take payloads of both signs",
        _ALL,
        transport.payload_signs,
        ("adapter_signs", "fan_out"),
    ),
    Assumption("weights", "Every 8-bit weight is exact; even ones if signs mix", _ALL, synapses.weights, (_SIGNED,)),
    Assumption("exponents", "Positive weight exponents are exact", _ALL, synapses.exponents, ("weights",)),
    Assumption(
        "delays",
        "DelayDense delays payloads and weights of both signs",
        "frozen readouts",
        synapses.delays,
        ("exponents",),
    ),
    Assumption(
        "initial_input",
        "A connection's first a_buff arrives in the first step",
        "the spike counts' baseline",
        transport.initial_input,
        (_SIGNED,),
    ),
    Assumption(
        "rounding_dense", f"In Dense, {_ROUNDS}", "reservoirs, frozen readouts", synapses.rounding_dense, ("weights",)
    ),
    Assumption("rounding_sparse", f"In Sparse, {_ROUNDS}", "reservoirs", synapses.rounding_sparse, ("weights",)),
    Assumption("rectifier", "GradedReluVec sends its sum if positive", "the tanh", neurons.rectifier, (_SIGNED,)),
    Assumption(
        "product", "ProdNeuron gates one input by the other", "spike counts, reservoirs", neurons.product, (_SIGNED,)
    ),
    Assumption(
        "lif_decay", "LIF decays cut toward zero, and du counts as du + 1", _CUBE, neurons.lif_decay, (_SIGNED,)
    ),
    Assumption(
        "lif_bias", "A LIF adds its own bias, of either sign", "the cube, clocks", neurons.lif_bias, ("lif_decay",)
    ),
    Assumption(
        "lif_threshold",
        "A LIF fires only above its threshold, and resets to 0",
        "the cube, clocks",
        neurons.lif_threshold,
        ("lif_decay",),
    ),
    Assumption(
        "initial_voltage",
        "A LIF starts from the current and voltage it is given",
        "clocks, a resumed cube",
        neurons.initial_voltage,
        ("lif_decay",),
    ),
    Assumption(
        "spike_weights",
        "Weights are exact for spikes without a payload too",
        "the cube, clocks",
        synapses.spike_weights,
        ("exponents", "lif_threshold"),
    ),
    Assumption(
        "adapter_spikes",
        "Spikes without a payload come out in their step",
        _CHECKS,
        transport.adapter_spikes,
        ("spike_weights",),
    ),
    Assumption(
        "graded_accumulator",
        "A graded neuron's input holds 24 bits",
        "reservoirs, frozen readouts",
        widths.graded_accumulator,
        ("weights", "rectifier"),
        "graded_accumulator_bits",
    ),
    Assumption(
        "payload_width",
        "A spike between neurons carries 24 bits",
        "reservoirs",
        widths.payload_width,
        ("graded_accumulator", "rounding_dense"),
        "payload_bits",
    ),
    Assumption(
        "adapter_width",
        "The adapters carry 24 bits",
        _CHECKS,
        widths.adapter_width,
        ("payload_width",),
        "payload_bits",
    ),
    Assumption(
        "sparse_width",
        "Sparse takes and delivers 24 bits",
        "reservoirs",
        widths.sparse_width,
        ("adapter_width",),
        "payload_bits",
    ),
    Assumption(
        "delay_width",
        "DelayDense takes and delivers 24 bits",
        "frozen readouts",
        widths.delay_width,
        ("adapter_width", "delays"),
    ),
    Assumption(
        "spike_sum_width",
        "Spikes without a payload add up to 24 bits",
        "frozen readouts",
        widths.spike_sum_width,
        ("adapter_width", "spike_weights"),
    ),
    Assumption(
        "rectifier_width",
        "GradedReluVec takes and sends 24 bits",
        "the tanh",
        widths.rectifier_width,
        ("adapter_width", "rectifier"),
        "payload_bits",
    ),
    Assumption(
        "gate_width",
        "ProdNeuron passes 24 bits",
        "blocks of over 32,000 steps",
        widths.gate_width,
        ("adapter_width", "product"),
    ),
    Assumption(
        "product_width",
        "Weight times payload holds 32 bits before its shift",
        "the tanh",
        widths.product_width,
        ("sparse_width", "rounding_sparse"),
    ),
    Assumption(
        "lif_accumulator",
        "A LIF's input holds 16 bits",
        _CUBE,
        widths.lif_accumulator,
        ("lif_decay",),
        "lif_accumulator_bits",
    ),
    Assumption(
        "lif_state_width",
        "Current and voltage hold 24 bits, the threshold 17",
        _CUBE,
        widths.lif_state_width,
        ("lif_accumulator", "lif_threshold", "initial_voltage"),
    ),
    Assumption(
        "voltage_saturation",
        "The voltage stops at either end of its 24 bits",
        "a cube trained by gradient",
        neurons.voltage_saturation,
        ("lif_state_width",),
    ),
    Assumption(
        "plastic_neurons",
        "LearningLIF computes as LIF does",
        _STDP,
        learning.plastic_neurons,
        ("lif_bias", "voltage_saturation"),
    ),
    Assumption(
        "plastic_synapses",
        "LearningDense delivers its weights as Dense does",
        _STDP,
        learning.plastic_synapses,
        ("spike_weights", "initial_input", "plastic_neurons"),
    ),
    Assumption(
        "learning_rule",
        "Our rule changes weights by spike order, up to the tag",
        _STDP,
        learning.learning_rule,
        ("plastic_synapses",),
    ),
    Assumption(
        "rule_constants",
        "The rule's largest mantissa and shift are kept",
        _STDP,
        learning.rule_constants,
        ("learning_rule",),
    ),
    Assumption(
        "initial_traces",
        "Traces start from the values that they are given",
        "resumed STDP",
        learning.initial_traces,
        ("learning_rule",),
    ),
    Assumption("trace_decay", "Traces decay with their time constant", _STDP, learning.trace_decay, ("learning_rule",)),
    Assumption(
        "weight_rounding",
        "Changes below one weight step add up, at random",
        _STDP,
        learning.weight_rounding,
        ("learning_rule",),
    ),
    Assumption(
        "trace_rounding",
        "Small traces decay on average as large ones do",
        _STDP,
        learning.trace_rounding,
        ("trace_decay", "weight_rounding"),
    ),
    Assumption("c_ports", "Our C builds, keeps its state, and trades words with the host", _ALL, embedded.ports),
    Assumption(
        "c_graded_output",
        "A C model sends graded spikes of both signs, and adds no step",
        _ALL,
        embedded.graded_output,
        ("c_ports", _SIGNED),
    ),
    Assumption(
        "c_graded_input",
        "A C model hears graded spikes of 24 bits, in their step",
        _ALL,
        embedded.graded_input,
        ("c_ports", "adapter_width"),
    ),
    Assumption(
        "c_spike_input",
        "A C model hears spikes without a payload, in their step",
        "verify on a board",
        embedded.spike_input,
        ("c_ports", "lif_threshold"),
    ),
    Assumption(
        "exchange",
        "A gateway runs a whole block on one message each way",
        _ALL,
        embedded.exchange,
        ("c_graded_output", "c_graded_input"),
    ),
    Assumption(
        "repeated_runs",
        "A further RunSteps goes on where the last one ended",
        f"over {DEFAULT_RUN_BLOCKS} blocks; else set {RUN_VARIABLE}={CONTINUOUS}",
        embedded.repeated_runs,
        ("c_graded_output", "c_graded_input"),
    ),
    Assumption(
        "continuous_run",
        "RunContinuous runs a graph until it is stopped",
        f"{RUN_VARIABLE}={CONTINUOUS} alone",
        embedded.continuous_run,
        ("c_graded_output", "c_graded_input"),
    ),
    Assumption(
        "c_memory",
        "An embedded core holds as much as placement allows",
        "readouts on the chip, wide inputs",
        embedded.memory,
        ("c_ports",),
        "bytes_per_embedded_core",
    ),
    Assumption(
        "c_division",
        "C multiplies and divides in 64 bits",
        "readouts on the chip, a critic",
        embedded.division,
        ("c_ports",),
    ),
    Assumption("c_rls", "RLS in C gives the bits of fixed", _RLS, embedded.rls, ("c_division", "c_memory")),
    Assumption(
        "c_update_time",
        "An update of the spike model takes less than its block",
        _RLS,
        embedded.update_time,
        ("c_rls",),
    ),
)
