"""A gateway between host and neuron cores as a Lava process. `compile.gateways` says what it does."""

from typing import Any

import numpy as np
from lava.magma.core.model.py.model import PyLoihiProcessModel

from compile.gateways import ACTION, COMMAND, CURRENTS, HEAD_STARTS, RANKS, WEIGHTS, Command, Gateway
from compile.network import FixedNetwork
from compile.readout import INPUTS, STATE
from compile.words import INT32_MAX
from lava_processes.c_compiler import has_compiler
from lava_processes.c_programs import gateway_program
from lava_processes.graph.embedded import EmbeddedProcess, python_model
from lava_processes.rls import features_of, outputs_of
from reference.arrays import Ints


class GatewayProcess(EmbeddedProcess):
    """Runs the C program of one gateway between the host and the neuron cores."""

    def __init__(self, name: str, gateway: Gateway, network: FixedNetwork) -> None:
        readouts = {key: network.readouts[key] for key in gateway.readouts}
        program = gateway_program(gateway, readouts, network.reservoirs.get(name))
        ports = gateway.in_ports, gateway.out_ports
        super().__init__(f"{name.title()}GatewayModel", program, *ports, gateway=gateway, readouts=readouts)

    def make_model(self, on_board: bool) -> type:
        """Return the C model, or a Python one if the simulator has no C compiler and the gateway does not learn."""
        if on_board or self.proc_params["gateway"].learns or has_compiler():
            return super().make_model(on_board)
        return python_model(self, self.model_name, _WithoutCompiler)


class _WithoutCompiler(PyLoihiProcessModel):
    """Does in Python all that `gateway.c` does except RLS.

    With it the simulator needs a C compiler only for readouts on the chip.
    """

    request_in: Any
    answer_out: Any
    feed_out: Any

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._gateway: Gateway = proc_params["gateway"]
        self._words = self._gateway.heard.pack({})
        self._heard = self._gateway.heard.unpack(self._words)
        self._answered_early = False

    def run_spk(self) -> None:
        gateway = self._gateway
        step = (self.time_step - 1) % gateway.period
        if not step and gateway.request.words:
            self._await_request()
        if feed := gateway.feed:
            row = step - feed.first_step
            self.feed_out.send(self._lines(row, feed.width) if 0 <= row < feed.steps else np.zeros(feed.width, int))
        for port, tap in gateway.taps.items():
            lines = getattr(self, port).recv()
            for name, first_step in tap.first_steps.items():
                if step >= first_step:
                    part = self._heard[name][(step - first_step) * tap.width :][: tap.width]
                    part[:] = lines[: len(part)]
        if step == gateway.period - 1 and gateway.answer.words and not self._answered_early:
            self._answer()

    def _await_request(self) -> None:
        self._request = self._gateway.request.unpack(self.request_in.recv().astype(np.int64))

    def _answer(self) -> None:
        self.answer_out.send(self._words[: self._gateway.answer.words])

    def _lines(self, row: int, width: int) -> Ints:
        if CURRENTS in self._request:
            return self._request[CURRENTS].reshape(-1, width)[row]
        self._answered_early = self._request[COMMAND] == Command.ASK
        if self._answered_early:
            self._answer()
            self._await_request()
        request = self._request
        heard = self._heard
        if WEIGHTS in request:
            features = features_of(self.proc_params["readouts"]["state"], heard[STATE], heard[INPUTS])
            outputs = outputs_of(request[WEIGHTS].reshape(-1, len(features)), features)
            heard["state_outputs"][:] = np.clip(outputs, -INT32_MAX, INT32_MAX)
        order = np.lexsort((request[RANKS], heard["state_outputs"] + request[HEAD_STARTS]))
        shown = (request[COMMAND] == Command.GIVEN) | (np.arange(len(order)) == order[-1])
        heard[ACTION][:] = request[ACTION] * shown
        return np.append(heard[INPUTS], heard[ACTION])
