"""Chips that each differ from our assumptions in one way, made by changing Lava's CPU models or the adapters."""

import multiprocessing
import subprocess
import time

import numpy as np
from lava.magma.core.model.py.connection import LearningConnectionModelBitApproximate as Learning
from lava.magma.core.run_conditions import RunContinuous
from lava.magma.runtime.runtime import Runtime
from lava.proc.dense.models import PyDelayDenseModelBitAcc as Delayed
from lava.proc.dense.models import PyDenseModelBitAcc as Dense
from lava.proc.dense.models import PyLearningDenseModelBitApproximate as Plastic
from lava.proc.graded.models import PyGradedReluVecModelFixed as Rectifier
from lava.proc.graded.models import PyGradedVecModelFixed as Graded
from lava.proc.lif.models import AbstractPyLifModelFixed as Lif
from lava.proc.lif.models import PyLearningLIFModelFixed as PlasticLif
from lava.proc.prodneuron.models import PyProdNeuronModelFixed as Product
from lava.proc.sparse.models import PySparseModelBitAcc as Sparse

from lava_processes.graph import embedded, link
from lava_processes.graph.chip_rounding import ChipDenseModel, ChipSparseModel
from reference.errors import BackendError

STATIC = (Dense, Sparse, ChipDenseModel, ChipSparseModel)


def at_start(models, change):
    """Calls `change` on each running model before its first step."""
    for model in models:

        def run_spk(self, original=model.run_spk):
            if not vars(self).get("changed"):
                self.changed = True
                change(self)
            original(self)

        model.run_spk = run_spk


def at_port(models, port, method, change):
    """Passes all that a port receives or sends through `change(model, values)`."""

    def tap(model):
        original = getattr(getattr(model, port), method)
        if method == "recv":
            getattr(model, port).recv = lambda: change(model, original())
        else:
            getattr(model, port).send = lambda values: original(change(model, values))

    at_start(models, tap)


def wrapped(bits):
    half = 2 ** (bits - 1)
    return lambda _, values: (values.astype(np.int64) + half) % (2 * half) - half


def a_step_late(model, values):
    earlier, model.kept = vars(model).get("kept", np.zeros_like(values)), values.copy()
    return earlier


def adapter(mask, change):
    """The stand-in's adapters differ only in their mask: -1 going in, 1 for spikes, 24 bits coming out."""
    from lava.proc.embedded_io.spike import AdapterModel

    at_port(
        [AdapterModel],
        "inp",
        "recv",
        lambda model, values: change(model, values) if model.proc_params["mask"] == mask else values,
    )


def graded_drops_ones():
    at_start([Graded], lambda model: setattr(model, "vth", 1))


def connections_take_two_steps():
    at_port(STATIC, "a_out", "send", a_step_late)


def adapter_is_late():
    adapter(-1, a_step_late)


def adapter_drops_negatives():
    adapter(-1, lambda _, values: np.maximum(values, 0))


def adapter_has_16_bits():
    adapter(2**24 - 1, wrapped(16))


def spike_adapter_is_late():
    adapter(1, a_step_late)


def mixed_weights_lose_a_bit():
    def change(model):
        if model.weights.min() < 0 < model.weights.max():
            model.weights = model.weights // 4 * 4

    at_start([Dense], change)


def exponents_stop_at_6():
    def change(model):
        model.proc_params.overwrite("weight_exp", min(model.proc_params["weight_exp"], 6))

    at_start([Dense, Sparse], change)


def delay_is_longer():
    at_port([Delayed], "a_out", "send", a_step_late)


def first_input_is_lost():
    at_start([Sparse], lambda model: setattr(model, "a_buff", 0 * model.a_buff))


def dense_floors_the_sum():
    ChipDenseModel.run_spk = Dense.run_spk


def sparse_rounds_half_up():
    def run_spk(self):
        self.a_out.send(self.a_buff)
        products = self.weights.toarray() * 2.0 ** self.proc_params["weight_exp"] * self.s_in.recv()
        self.a_buff = np.floor(products + 0.5).sum(axis=1).astype(np.int64)

    ChipSparseModel.run_spk = run_spk


def products_have_24_bits():
    def run_spk(self):
        self.a_out.send(self.a_buff)
        products = wrapped(24)(self, self.weights * self.s_in.recv().astype(np.int64))
        scaled = products * 2.0 ** self.proc_params["weight_exp"]
        self.a_buff = np.trunc(scaled + np.copysign(0.5, scaled)).sum(axis=1).astype(np.int64)

    ChipDenseModel.run_spk = run_spk


def rectifier_passes_negatives():
    Rectifier.run_spk = Graded.run_spk


def rectifier_crashes():
    def run_spk(self):
        raise NotImplementedError("no microcode for GradedReluVec")

    Rectifier.run_spk = run_spk


def product_is_late():
    at_port([Product], "s_out", "send", a_step_late)


def du_has_no_offset():
    at_start([Lif], lambda model: setattr(model, "ds_offset", 0))


def bias_is_shared():
    at_start([Lif], lambda model: setattr(model, "bias_mant", np.full_like(model.bias_mant, model.bias_mant[0])))


def fires_at_the_threshold():
    at_start([Lif], lambda model: setattr(model, "spiking_activation", lambda: model.v >= model.effective_vth))


def voltage_starts_at_zero():
    at_start([Lif], lambda model: model.v.fill(0))


def accumulator_wraps_at_20_bits():
    at_port([Graded, Rectifier], "a_in", "recv", wrapped(20))


def accumulator_saturates_at_20_bits():
    at_port(STATIC, "a_out", "send", lambda _, values: np.clip(values, -(2**19), 2**19 - 1))


def payloads_have_16_bits():
    at_port(STATIC, "s_in", "recv", wrapped(16))


def lif_input_has_14_bits():
    at_port([Lif], "a_in", "recv", wrapped(14))


def lif_state_has_23_bits():
    at_start([Lif], lambda model: setattr(model, "max_uv_val", 2**22))


def plastic_ignores_its_exponent():
    at_start([Plastic], lambda model: model.proc_params.overwrite("weight_exp", 0))


def tags_have_7_bits():
    at_start([Plastic], lambda model: setattr(model, "tag_1", np.clip(model.tag_1, -128, 127)))


def post_spikes_are_late():
    at_port([Plastic], "s_in_bap", "recv", a_step_late)


def traces_decay_twice_as_fast():
    decay = Learning._decay_trace
    Learning._decay_trace = staticmethod(lambda values, steps, taus, random: decay(values, steps, taus / 2, random))


def weights_round_to_nearest():
    rounding = Learning._stochastic_round_synaptic_variable
    Learning._stochastic_round_synaptic_variable = staticmethod(lambda name, values, _: rounding(name, values, 0.5))


def traces_round_to_nearest():
    decay = Learning._decay_trace
    Learning._decay_trace = staticmethod(lambda values, steps, taus, _: decay(values, steps, taus, 0.5))


def rectifier_sends_16_bits():
    at_port([Rectifier], "s_out", "send", wrapped(16))


def delay_drops_negative_payloads():
    at_port([Delayed], "s_in", "recv", lambda _, values: np.maximum(values, 0))


def voltage_wraps(ends=(-1, 1)):
    saturating = Lif.subthr_dynamics

    def subthr_dynamics(self, activation_in):
        kept = np.trunc(self.v * (1 - self.dv / self.decay_unity)).astype(np.int64)
        saturating(self, activation_in)
        exact = kept + self.u + self.effective_bias
        self.v[:] = np.where(np.isin(np.sign(exact), ends), wrapped(24)(self, exact), self.v)

    Lif.subthr_dynamics = subthr_dynamics


def bias_is_unsigned():
    at_start([Lif], lambda model: setattr(model, "bias_mant", model.bias_mant % 2**13))


def only_four_connections_are_reached():
    """No model knows its place among a port's targets, so here the port leaves the later ones out."""
    from lava.magma.core.model.py.ports import PyOutPortVectorDense

    def send(self, data):
        for order, port in enumerate(self.csp_ports):
            port.send(data * (order < 4))

    PyOutPortVectorDense.send = send


def sparse_drops_negative_payloads():
    at_port([Sparse, ChipSparseModel], "s_in", "recv", lambda _, values: np.maximum(values, 0))


def spikes_ignore_the_exponent():
    at_start([Dense], lambda model: model.num_message_bits.item() or model.proc_params.overwrite("weight_exp", 0))


def spikes_add_up_to_16_bits():
    at_port(
        [Dense],
        "a_out",
        "send",
        lambda model, sums: sums if model.num_message_bits.item() else wrapped(16)(model, sums),
    )


def sparse_payloads_have_20_bits():
    at_port([Sparse, ChipSparseModel], "s_in", "recv", wrapped(20))


def delay_delivers_16_bits():
    at_port([Delayed], "a_out", "send", wrapped(16))


def rectifier_takes_16_bits():
    at_port([Rectifier], "a_in", "recv", wrapped(16))


def gate_takes_16_bits():
    at_port([Product], "a_in1", "recv", wrapped(16))


def plastic_neurons_have_no_bias():
    at_start([PlasticLif], lambda model: model.bias_mant.fill(0))


def rule_has_no_mantissa():
    def change(model):
        for product in model._learning_rule.dw.products:
            product._s_mantissa = int(np.sign(product.s_mantissa))

    at_start([Plastic], change)


def traces_start_at_zero():
    at_start([Plastic], lambda model: setattr(model, "x1", 0 * model.x1))


def rectifier_clips_unsigned():
    at_port([Rectifier], "s_out", "send", lambda _, values: np.minimum(values, 2**16 - 1))


def delay_drops_negative_weights():
    at_start([Delayed], lambda model: setattr(model, "weights", np.maximum(model.weights, 0)))


def delay_drops_negative_sums():
    at_port([Delayed], "a_out", "send", lambda _, values: np.maximum(values, 0))


def voltage_wraps_at_the_top():
    voltage_wraps(ends=[1])


def voltage_wraps_at_the_bottom():
    voltage_wraps(ends=[-1])


def bias_loses_its_sign():
    at_start([Lif], lambda model: setattr(model, "bias_mant", np.abs(model.bias_mant)))


def bias_stops_at_zero():
    at_start([Lif], lambda model: setattr(model, "bias_mant", np.maximum(model.bias_mant, 0)))


def other_random_numbers():
    """No fault: a chip draws its own."""

    def change(model):
        generators = np.random.default_rng(int(model.weights.sum()) % 1000 + 7).spawn(3)
        model._x_random._rng_trace_decay, model._y_random._rng_trace_decay, model._conn_var_random._rng = generators

    at_start([Plastic], change)


def at_c_port(port, method, change):
    """In each C model that has such a port."""

    def tap(model):
        if hasattr(model, port):
            target, original = getattr(model, port), getattr(getattr(model, port), method)
            changed = {
                "recv": lambda: change(model, original()),
                "send": lambda values: original(change(model, values)),
            }
            setattr(target, method, changed[method])

    at_start([embedded._RunsLibrary], tap)


def in_c_source(sound, faulty):
    write = embedded.write_sources
    embedded.write_sources = lambda name, program: write(name, program.replace(sound, faulty))


def messages_have_128_words():
    at_c_port("request_in", "recv", lambda _, values: values * (np.arange(len(values)) < 128))


def c_sends_plain_spikes():
    at_c_port("feed_out", "send", lambda _, values: (values != 0).astype(int))


def c_hears_16_bits():
    at_c_port("lines_in", "recv", wrapped(16))


def c_hears_the_step_before():
    at_c_port("lines_in", "recv", a_step_late)


def c_hears_no_plain_spike():
    at_c_port("spikes_in", "recv", lambda _, values: 0 * values)


def buffer_repeats_its_first_row():
    in_c_source("(step - FEED_STEP) * FEED_WIDTH + i", "i")


def a_further_run_loses_what_is_in_flight():
    runs = multiprocessing.RawValue("i", 0)
    serve = link._HostLinkBehaviour.run_async

    def count_and_serve(model):
        model.runs = vars(model).get("runs", 0) + 1
        runs.value = model.runs
        serve(model)

    link._HostLinkBehaviour.run_async = count_and_serve
    at_c_port("lines_in", "recv", lambda _, values: values * (runs.value == 1))


def a_continuous_run_does_not_wait_for_the_host():
    continuous = multiprocessing.RawValue("b", 0)
    run = Runtime._run

    def note_and_run(runtime, condition):
        continuous.value = isinstance(condition, RunContinuous)
        run(runtime, condition)

    Runtime._run = note_and_run
    at_c_port("request_in", "recv", lambda model, values: a_step_late(model, values) if continuous.value else values)


def only_runs_of_so_many_steps():
    run = Runtime._run

    def refuse(runtime, condition):
        if isinstance(condition, RunContinuous):
            raise NotImplementedError("RunContinuous")
        run(runtime, condition)

    Runtime._run = refuse


def embedded_core_has_40_kb():
    build = embedded.build_library

    def link(sources, headers, library):
        build(sources, headers, library)
        if int(subprocess.run(["size", library], capture_output=True).stdout.split()[-3]) > 40_000:
            raise BackendError("region RAM overflowed")

    embedded.build_library = link


def division_takes_32_bits():
    in_c_source("product / divisor", "(int32_t)product / divisor")


def c_does_not_round():
    in_c_source("value + ONE(bits - 1)", "value")


def an_update_is_slow():
    at_c_port("target_in", "recv", lambda _, values: time.sleep(0.15 * values.any()) or values)


def the_link_is_slow():
    at_c_port("request_in", "recv", lambda _, values: time.sleep(0.06) or values)


def an_update_takes_a_while():
    at_c_port("target_in", "recv", lambda _, values: time.sleep(0.015 * values.any()) or values)
