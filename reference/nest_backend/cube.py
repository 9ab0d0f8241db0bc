"""The cube in NEST: `iaf_psc_exp` neurons joined by `stdp_synapse`."""

import contextlib
import ctypes
import importlib.util
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import scipy

from reference.arrays import Bools, Floats, Ints
from reference.cube import CAPACITANCE_PF, RESTING_MV, CubeActivity, CubeModel, count_spikes
from reference.errors import BackendError

HOW_TO_GET_NEST = "Install nest-simulator, under Python 3.10 to 3.13 on macOS or x86-64 Linux"
# Receptor 1 passes a current through the synaptic filter, as all input does on Loihi.
_FILTERED_CURRENT = 1
# NEST refuses a weight of zero beside a negative ceiling.
_NEGLIGIBLE = 1e-200


def import_nest() -> Any:
    """Import NEST without its banner, or raise a `BackendError` that says how to install it."""
    os.environ.setdefault("PYNEST_QUIET", "1")
    try:
        import nest
    except ImportError as error:
        raise BackendError(f"The nest backend needs NEST ({error}). {HOW_TO_GET_NEST}.") from error
    return nest


def has_nest() -> bool:
    """Tell whether NEST is installed, without starting it. A mere folder of that name is not it."""
    spec = importlib.util.find_spec("nest")
    return bool(spec and spec.origin)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep OpenMP to one thread inside the ``with`` block or the decorated function.

    NEST shares its OpenMP with torch and others, and segfaults if they have raised its number of threads.
    """
    process = ctypes.CDLL(None)
    if not hasattr(process, "omp_set_num_threads"):  # NEST was built without OpenMP
        yield
        return
    before = process.omp_get_max_threads()
    process.omp_set_num_threads(1)
    try:
        yield
    finally:
        process.omp_set_num_threads(before)


class NestCube:
    """This stage runs the cube in NEST.

    NEST has one kernel per process: a cube resets it to load itself, and first saves the cube in it.
    """

    _loaded: ClassVar["NestCube | None"] = None

    def __init__(self, model: CubeModel, counted_steps: int) -> None:
        self._nest = import_nest()
        self._model = model
        self._counted_steps = counted_steps
        self._waiting_pa = model.activity.waiting_pa
        self._recent_spikes = model.activity.recent_spikes
        self._gap_factors = model.activity.gap_factors
        self._carried = model.activity.carried_counts

    @one_thread()
    def step(self, currents_pa: Floats) -> tuple[Bools, Ints]:
        if NestCube._loaded is not self:
            self._load()
        self._meter.n_events = 0
        currents_pa = self._project(currents_pa)
        spikes = self._fire(currents_pa)
        self._waiting_pa = np.concatenate([self._waiting_pa, currents_pa])[len(currents_pa) :]
        raster = np.concatenate([self._recent_spikes, spikes])
        self._gap_factors = self._strengthening_due(raster, len(spikes), self._gap_factors)
        self._recent_spikes = raster[len(spikes) :]
        counts, self._carried = count_spikes(spikes, self._carried, self._counted_steps)
        return spikes, counts

    def _fire(self, currents_pa: Floats) -> Bools:
        self._recorder.n_events = 0
        first_step = self._now
        self._schedule(currents_pa)
        self._simulate(len(currents_pa))
        events = self._recorder.events
        spikes = np.zeros((len(currents_pa), self._model.size), bool)
        # NEST stamps a spike with the end of its step, and numbers neurons from 1.
        spikes[np.asarray(events["times"], int) - 1 - first_step, np.asarray(events["senders"], int) - 1] = True
        return spikes

    @one_thread()
    def weights_pa(self) -> Floats:
        if NestCube._loaded is not self or not len(self._model.sources):
            return self._model.weights_pa
        weights = np.empty(len(self._model.sources))
        weights[self._synapse_order] = self._synapses.weight
        return weights

    @one_thread()
    def snapshot(self) -> CubeModel:
        if NestCube._loaded is self:
            voltage_mv = np.atleast_1d(self._neurons.V_m) - RESTING_MV
            weights_pa = self.weights_pa()
            synaptic_pa = self._read_synaptic_current()
            activity = CubeActivity(
                voltage_mv,
                synaptic_pa,
                self._waiting_pa,
                self._recent_spikes,
                self._gap_factors,
                self._carried,
            )
            self._model = replace(self._model, weights_pa=weights_pa, activity=activity)
        return self._model

    def _project(self, currents_pa: Floats) -> Floats:
        """Turn the front end's currents into those of the input neurons.

        This is written anew on purpose: every other backend calls `Levels`, and this is what checks it.
        """
        if not (projection := self._model.projection):
            return currents_pa
        grid = projection.levels
        steps_pa = grid.step_pa if grid.scales is None else grid.step_pa * grid.scales
        levels = np.clip(np.rint((currents_pa - grid.centre_pa) / steps_pa), grid.lowest, grid.highest)
        return levels @ projection.weights.T

    def _strengthening_due(self, raster: Bools, new_steps: int, gap_factors: Floats) -> Floats:
        """Return the gap factors after the last `new_steps` of a raster.

        NEST does not show what it has put off, and a saved cube must hold that too.
        """
        model = self._model
        traces = scipy.signal.lfilter([model.trace_decay], [1, -model.trace_decay], raster, axis=0)
        for step in range(max(0, len(raster) - 1 - new_steps), len(raster) - 1):
            shrink = np.maximum(0, 1 - model.stdp_rate * traces[step, model.sources])
            gap_factors = np.where(raster[step, model.sources], 1.0, gap_factors)
            gap_factors = np.where(raster[step, model.targets], gap_factors * shrink, gap_factors)
        return gap_factors

    def _read_synaptic_current(self) -> Floats:
        """Return each neuron's synaptic current at the end of the block.

        A multimeter reports a step late, so this runs past the block, and the cube must load anew.
        """
        now = self._now
        NestCube._loaded = None
        self._simulate(1)
        events = self._meter.events
        wanted = np.asarray(events["times"]) == now
        current = np.asarray(events["I_syn_ex"]) + np.asarray(events["I_syn_in"])
        return current[wanted][np.argsort(np.asarray(events["senders"])[wanted])]

    def _load(self) -> None:
        if NestCube._loaded is not None:
            NestCube._loaded.snapshot()
        self._create()
        self._restore()
        NestCube._loaded = self

    def _reset_kernel(self) -> None:
        nest = self._nest
        nest.ResetKernel()
        nest.verbosity = nest.VerbosityLevel.ERROR
        nest.resolution = self._model.step_ms
        self._now = 0

    def _attach_devices(self, receptor: int) -> None:
        nest = self._nest
        one_step = {"delay": self._model.step_ms}
        self._generators = nest.Create("step_current_generator", self._model.size)
        self._recorder = nest.Create("spike_recorder", {"time_in_steps": True})
        nest.Connect(self._generators, self._neurons, "one_to_one", one_step | {"receptor_type": receptor})
        nest.Connect(self._neurons, self._recorder, syn_spec=one_step)

    def _create(self) -> None:
        nest = self._nest
        model = self._model
        self._reset_kernel()
        self._neurons = nest.Create(
            "iaf_psc_exp",
            model.size,
            {
                "C_m": CAPACITANCE_PF,
                "E_L": RESTING_MV,
                "V_reset": RESTING_MV,
                "V_th": RESTING_MV + model.threshold_mv,
                "t_ref": 0.0,
                "tau_m": model.tau_membrane_ms,
                "tau_syn_ex": model.tau_synapse_ms,
                "tau_syn_in": model.tau_synapse_ms,
                "tau_minus": model.stdp_tau_ms,
            },
        )
        self._attach_devices(_FILTERED_CURRENT)
        self._meter = nest.Create(
            "multimeter",
            {"record_from": ["I_syn_ex", "I_syn_in"], "interval": model.step_ms, "time_in_steps": True},
        )
        nest.Connect(self._meter, self._neurons, syn_spec={"delay": model.step_ms})
        if len(model.sources):
            self._connect_synapses()

    def _connect_synapses(self) -> None:
        """Create the synapses, silent and frozen. `_restore` switches them on."""
        nest = self._nest
        model = self._model
        count = len(model.sources)
        nest.SetDefaults("stdp_synapse", {"lambda": 0.0, "tau_plus": model.stdp_tau_ms})
        nest.Connect(
            model.sources + 1,
            model.targets + 1,
            "one_to_one",
            {
                "synapse_model": "stdp_synapse",
                "weight": model.ceilings_pa * _NEGLIGIBLE,
                "Wmax": model.ceilings_pa,
                "delay": np.full(count, model.step_ms),
            },
        )
        self._synapses = nest.GetConnections(synapse_model="stdp_synapse")
        index = np.zeros((model.size + 1, model.size + 1), int)
        index[model.sources + 1, model.targets + 1] = np.arange(count)
        self._synapse_order = index[np.atleast_1d(self._synapses.source), np.atleast_1d(self._synapses.target)]

    def _restore(self) -> None:
        """Put the saved activity and weights into the newly created network.

        NEST lets us set neither a post-synaptic trace nor a synaptic current.

        So the recent spikes are forced to happen again, which rebuilds the traces, and one pulse from
        the generators, timed to land in the last of those steps, rebuilds the current.
        """
        model = self._model
        activity = self._model.activity
        lead_steps = len(activity.waiting_pa) + 1
        worth_replaying = np.cumsum(activity.recent_spikes.any(axis=1)) > 0
        worth_replaying[-lead_steps:] = True
        replay = activity.recent_spikes[worth_replaying]
        currents = np.zeros((len(replay), model.size))
        currents[-lead_steps] = activity.synaptic_pa / (1 - model.synapse_decay)
        currents[1 - lead_steps :, : model.inputs] = activity.waiting_pa
        self._schedule(currents)
        firing_mv = RESTING_MV + 2 * model.threshold_mv / model.membrane_decay
        for spiking in replay:
            self._neurons.set([{"V_m": mv} for mv in np.where(spiking, firing_mv, RESTING_MV).tolist()])
            self._simulate(1)
        self._neurons.set([{"V_m": mv} for mv in (RESTING_MV + activity.voltage_mv).tolist()])
        self._neurons.set([{"I_e": pa} for pa in model.steady_pa.tolist()])
        if len(model.sources):
            # What is due from spikes too old for the replay goes into the weight now.
            replayed = self._strengthening_due(replay, len(replay), np.ones(len(model.sources)))
            older = activity.gap_factors / np.maximum(replayed, _NEGLIGIBLE)
            share = 1 - (1 - model.weights_pa / model.ceilings_pa) * older
            weights = model.ceilings_pa * np.maximum(share, _NEGLIGIBLE)
            self._synapses.set(
                [{"weight": pa, "lambda": model.stdp_rate} for pa in weights[self._synapse_order].tolist()]
            )

    def _schedule(self, currents_pa: Floats) -> None:
        times_ms = (self._now + 1 + np.arange(len(currents_pa))) * self._model.step_ms
        padded = np.zeros((self._model.size, len(currents_pa)))
        padded[: currents_pa.shape[1]] = currents_pa.T
        self._generators.set([{"amplitude_times": times_ms, "amplitude_values": row} for row in padded])

    def _simulate(self, steps: int) -> None:
        self._nest.Simulate(round(steps * self._model.step_ms, 3))
        self._now += steps
