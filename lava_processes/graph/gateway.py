"""A gateway between host and neuron cores as a Lava process. `compile.gateways` says what it does."""

from typing import Any

import numpy as np
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess

from compile.gateways import ACTION, COMMAND, CURRENTS, HEAD_STARTS, RANKS, WEIGHTS, Command, Gateway
from compile.network import FixedNetwork
from compile.readout import INPUTS, STATE
from compile.words import INT32_MAX
from lava_processes.c_compiler import has_compiler
from lava_processes.c_programs import gateway_program
from lava_processes.graph.embedded import add_ports, hardware_model, python_model, simulated_model
from lava_processes.rls import features_of, outputs_of
from reference.arrays import Ints


class GatewayProcess(AbstractProcess):
    def __init__(self, name: str, gateway: Gateway, network: FixedNetwork) -> None:
        # A model in Python is given no more than it needs.
        super().__init__(gateway=gateway, readout=network.readouts.get("state") if gateway.readouts else None)
        self._model_name, self._program = f"{name.title()}GatewayModel", gateway_program(name, gateway, network)
        widths = {"request_in": gateway.request.words} | {port: tap.width for port, tap in gateway.taps.items()}
        add_ports(self, {port: InPort(shape=(width,)) for port, width in widths.items() if width})
        widths = {"answer_out": gateway.answer.words, "report_out": gateway.report.words}
        widths["feed_out"] = gateway.feed.width if gateway.feed else 0
        add_ports(self, {port: OutPort(shape=(width,)) for port, width in widths.items() if width})

    def make_model(self, on_board: bool) -> type:
        if on_board:
            return hardware_model(self, self._model_name, self._program)
        if self.proc_params["gateway"].learns or has_compiler():
            return simulated_model(self, self._model_name, self._program)
        return python_model(self, self._model_name, _WithoutCompiler)


class _WithoutCompiler(PyLoihiProcessModel):
    """`gateway.c` again, but for RLS, so that the simulator needs a C compiler only for readouts on the chip."""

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
        request, heard = self._request, self._heard
        if WEIGHTS in request:
            features = features_of(self.proc_params["readout"], heard[STATE], heard[INPUTS])
            outputs = outputs_of(request[WEIGHTS].reshape(-1, len(features)), features)
            heard["state_outputs"][:] = np.clip(outputs, -INT32_MAX, INT32_MAX)
        order = np.lexsort((request[RANKS], heard["state_outputs"] + request[HEAD_STARTS]))
        shown = (request[COMMAND] == Command.GIVEN) | (np.arange(len(order)) == order[-1])
        heard[ACTION][:] = request[ACTION] * shown
        return np.append(heard[INPUTS], heard[ACTION])
