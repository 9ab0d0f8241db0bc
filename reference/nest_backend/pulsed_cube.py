"""A pulsed cube in NEST: `iaf_psc_delta` neurons, whose voltage jumps in the step after a spike, as on Loihi."""

from dataclasses import replace

import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.cube import CAPACITANCE_PF, RESTING_MV, CubeModel, spike_patterns
from reference.nest_backend.cube import NestCube, one_thread


class NestPulsedCube(NestCube):
    """This stage runs a pulsed cube in NEST."""

    @one_thread()
    def step(self, currents_pa: Floats) -> tuple[Bools, Ints]:
        if NestCube._loaded is not self:
            self._load()
        pulse = self._project(currents_pa[:1])[0]
        # A current that passes no synapse acts a step sooner than other input, and for the whole step.
        currents = np.zeros((len(currents_pa), self._model.size))
        currents[1] = pulse * self._steady_per_pulse
        spikes = self._fire(currents)
        self._last_spikes = spikes[-1]
        return spikes, spike_patterns(spikes)

    def weights_pa(self) -> Floats:
        return self._model.weights_pa

    @one_thread()
    def snapshot(self) -> CubeModel:
        if NestCube._loaded is self:
            model = self._model
            arriving_pa = np.bincount(model.targets, model.weights_pa * self._last_spikes[model.sources], model.size)
            voltage_mv = np.atleast_1d(self._neurons.V_m) - RESTING_MV
            self._model = replace(
                model, activity=replace(model.activity, voltage_mv=voltage_mv, synaptic_pa=arriving_pa.astype(float))
            )
        return self._model

    def _create(self) -> None:
        nest = self._nest
        model = self._model
        self._reset_kernel()
        tau_ms = -model.step_ms / np.log(model.membrane_decays)
        # The steady current that moves the voltage as far in a step as a pulse of 1 pA does.
        self._steady_per_pulse = model.step_ms / tau_ms / (1 - model.membrane_decays)
        shared = {"C_m": CAPACITANCE_PF, "E_L": RESTING_MV, "V_reset": RESTING_MV, "t_ref": 0.0}
        self._neurons = nest.Create("iaf_psc_delta", model.size, shared | {"V_th": RESTING_MV + model.threshold_mv})
        steady_pa = model.steady_pa * self._steady_per_pulse
        self._neurons.set(
            [{"tau_m": tau, "I_e": pa} for tau, pa in zip(tau_ms.tolist(), steady_pa.tolist(), strict=True)]
        )
        self._attach_devices(receptor=0)
        if len(model.sources):
            jumps_mv = model.weights_pa * model.step_ms / CAPACITANCE_PF
            synapses = {"weight": jumps_mv, "delay": np.full(len(jumps_mv), model.step_ms)}
            nest.Connect(model.sources + 1, model.targets + 1, "one_to_one", synapses)

    def _restore(self) -> None:
        """Put the saved activity into the newly created neurons.

        Spikes in flight go into the voltage, made larger by what the next step's decay takes off.
        """
        model = self._model
        activity = self._model.activity
        jumps_mv = activity.synaptic_pa * model.step_ms / CAPACITANCE_PF / model.membrane_decays
        self._neurons.set([{"V_m": mv} for mv in (RESTING_MV + activity.voltage_mv + jumps_mv).tolist()])
