"""The `lava` and `loihi2` backends: the host's side of the exchange with the gateways, once a block."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from compile import gateways as fields
from compile.gateways import ACTION, COMMAND, CUBE, Command, plan_gateways
from compile.network import FixedNetwork
from compile.readout import (
    INPUTS,
    OUTPUT_BITS,
    STATE,
    WEIGHT_SCALE,
    FixedReadout,
    encode_credit,
    encode_target,
)
from compile.words import INT32_MAX, rounded
from lava_processes.messages import Blueprint, Request
from lava_processes.rls import HostReadout
from lava_processes.runtime.extension import blocks_per_run
from lava_processes.runtime.host_sides import HOST_SIDES
from lava_processes.runtime.runner import LavaRunner
from reference.arrays import Bools, Floats, Ints
from reference.engine import Choice, CubeOutput, Response, Update, Weights
from reference.errors import BackendError
from reference.network import ACTOR, CRITIC, RESERVOIR_OF
from reference.timing import Timing

Fields = dict[str, Any]
_UNHEARD = np.empty(0, np.int64)


class LavaEngine:
    """Runs a network as a Lava graph, in the simulator or on a board (`host`), one block at a time.

    From the simulator it also copies the neurons' state after each block. With a board, that copy stays at rest.

    Counts, states and spikes that no readout on the host needs come back only if it is `traced`, and are else empty.
    """

    def __init__(
        self,
        network: FixedNetwork,
        timing: Timing,
        host: str | None = None,
        traced: bool = False,
        probed_blocks: int = 0,
        host_readout: Callable[[FixedReadout], Any] = HostReadout,
    ) -> None:
        self._network = network
        self._schedule = network.schedule(timing)
        self._host_side = HOST_SIDES[network.kind]
        self._gateways = plan_gateways(network, self._schedule, traced)
        self._on_board = host is not None
        self._on_host = {name: host_readout(model) for name, model in network.host_readouts.items()}
        self._embedded = dict(network.embedded_readouts)  # as of their last report
        self._updates = {name: model.updates for name, model in self._embedded.items()}
        self._report_is_due = False
        self._unreported_updates = 0
        self._waiting = network.cube.activity.waiting
        self._requests: dict[str, Fields] = {name: {} for name in self._gateways}  # what is known of the next ones
        self._answers: dict[str, dict[str, Ints]] = {name: {} for name in self._gateways}
        self._choice: Choice | None = None
        self._owes_action = False
        run_blocks = (probed_blocks or blocks_per_run()) if self._on_board else None
        self.runner = LavaRunner(Blueprint(network, self._schedule, host, traced, probed_blocks, run_blocks))

    def foresee(self, choice: Choice) -> None:
        """Note how the next action is to be chosen, so that the chip can run the block in one exchange."""
        self._choice = choice

    def run_cube(self, currents_pa: Floats) -> CubeOutput:
        """Run the whole block, unless a critic waits for an action that was not foreseen."""
        self._requests[CUBE] = {fields.CURRENTS: self._rows_to_feed(currents_pa)}
        choice = self._choice
        self._choice = None
        if CRITIC in self._gateways:
            self._owes_action = choice is None
            self._requests[ACTOR] |= {COMMAND: Command.ASK} if choice is None else self._encode(choice)
        self._report_is_due = bool(self._embedded)
        everyone = list(self._gateways)
        self._exchange(everyone, [ACTOR] if self._owes_action else everyone, ends_block=not self._owes_action)
        if self._host_side.output_of_spikes and self._answers[CUBE]:
            return self._host_side.output_of_spikes(self.spikes())
        return self._answers[ACTOR].get(INPUTS, _UNHEARD)

    def _rows_to_feed(self, currents_pa: Floats) -> Ints:
        """Return what the cube's gateway sends in this block, and keep the input that is not yet due."""
        feed = self._gateways[CUBE].feed
        period = self._schedule.period
        assert feed
        queue = np.concatenate([self._waiting, self._network.cube.encode(currents_pa)])
        self._waiting = queue[period:]
        rows = self._host_side.rows_to_send(queue, self._schedule)[:period]
        fed = rows[feed.first_step :][: feed.steps]
        assert np.count_nonzero(fed) == np.count_nonzero(rows), "A held input changed within a block."
        return fed

    def _encode(self, choice: Choice) -> Fields:
        states = np.arange(len(choice.head_starts))
        if choice.given is not None:
            return {COMMAND: Command.GIVEN, ACTION: choice.amplitude * (states == choice.given)}
        # Outputs are whole steps, so the order of the fractions settles all that the whole parts leave tied.
        whole, fraction = np.divmod(choice.head_starts * 2.0 ** self._output_bits("state"), 1)
        request = {
            ACTION: choice.amplitude,
            fields.HEAD_STARTS: np.maximum(whole - whole.max(), -INT32_MAX),
            fields.RANKS: np.argsort(np.lexsort((-states, states != choice.yielding, fraction))),
        }
        if self._on_host:
            request[fields.WEIGHTS] = rounded(self._on_host["state"].weights() / WEIGHT_SCALE)
        return request

    def _output_bits(self, readout: str) -> int:
        frozen = self._network.frozen_readouts.get(readout)
        return frozen.output_bits if frozen else OUTPUT_BITS

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        """Return a reservoir's response in this block, with the outputs of the readouts behind it."""
        if reservoir == CRITIC:
            self._settle_action(inputs[-self._gateways[ACTOR].request.sizes[ACTION] :])
        network = self._network
        answer = self._answers[reservoir]
        state = answer.get(STATE, _UNHEARD) * network.reservoirs[reservoir].scale
        outputs = {}
        for name in (name for name in (*network.readouts, *network.frozen_readouts) if RESERVOIR_OF[name] == reservoir):
            if name in self._on_host:
                outputs[name] = self._on_host[name].predict(state, inputs)
            else:
                outputs[name] = answer[f"{name}_outputs"] * 2.0 ** -self._output_bits(name)
        return Response(inputs, state, outputs)

    def _settle_action(self, action: Ints) -> None:
        if self._owes_action:
            self._owes_action = False
            self._requests[ACTOR] = {COMMAND: Command.GIVEN, ACTION: action}
            self._exchange([ACTOR], [CUBE, CRITIC], ends_block=True)
        elif not np.array_equal(shown := self._answers[ACTOR][ACTION], action):
            raise BackendError(
                f"The chip showed its critic the action {shown.tolist()}, where the host decided on {action.tolist()}. "
                "Run corticube check-board with this model to find the cause."
            )

    def learn(self, updates: Mapping[str, Update]) -> None:
        """Apply each update to its readout.

        A readout on the chip hears of its update with the next request, and learns before it next decides.
        """
        for name, update in updates.items():
            if name in self._on_host:
                self._on_host[name].learn(update)
                continue
            request = self._requests[RESERVOIR_OF[name]]
            self._unreported_updates += 1
            if update.target is not None:
                request[f"{name}_target"] = encode_target(update)
                self._updates[name] += 1
            if update.credit is not None:
                request[f"{name}_credit"] = encode_credit(update)

    def _exchange(
        self, told: list[str], answering: list[str], ends_block: bool = False, also: tuple[str, ...] = ()
    ) -> dict[str, Ints]:
        feeds = {}
        for name in (name for name in told if self._gateways[name].request.words):
            feeds[f"{name}_request"] = self._gateways[name].request.pack(self._requests[name])
            self._requests[name] = {}
        answering = [name for name in answering if self._gateways[name].answer.words]
        listens = (*(f"{name}_answer" for name in answering), *also)
        copies = ends_block and not self._on_board
        heard = self.runner.run(Request(1, {port: row[None] for port, row in feeds.items()}, listens, copies))
        self._answers |= {name: self._gateways[name].answer.unpack(heard[f"{name}_answer"][0]) for name in answering}
        if copies:
            self._network = self._host_side.read_back(self._network, heard, self._waiting, self._schedule)
        return heard

    def _fetch_reports(self) -> dict[str, FixedReadout]:
        """Return the readouts on the chip with what they have learned.

        If a report is due, that takes one more exchange, between two blocks.
        """
        if not self._report_is_due:
            return self._embedded
        updates = self._unreported_updates
        self._report_is_due = False
        self._unreported_updates = 0
        if not self.runner.close.alive:
            if updates:
                lost = f"The run ended before the readouts on the chip could report their last {updates:,} update(s)."
                warnings.warn(f"{lost} They keep the weights that they had before those.", RuntimeWarning, stacklevel=2)
            return self._embedded
        if self._owes_action:  # the block was interrupted
            self._settle_action(np.zeros(1, int))
        learning = [name for name, gateway in self._gateways.items() if gateway.learns]
        for name in learning:
            self._requests[name][COMMAND] = Command.REPORT
        heard = self._exchange(learning, learning, also=tuple(f"{name}_report" for name in learning))
        for name, model in self._embedded.items():
            behind = RESERVOIR_OF[name]
            report = self._gateways[behind].report.unpack(heard[f"{behind}_report"][0].astype(np.int32))
            parts: Fields = {key: report[f"{name}_{key}"].reshape(getattr(model, key).shape) for key in fields.LEARNED}
            self._embedded[name] = replace(model, updates=self._updates[name], **parts)
        return self._embedded

    def spikes(self) -> Bools:
        """Return the last block's spikes, indexed [step, neuron]. The engine must be `traced`."""
        return np.hstack([raster.reshape(self._schedule.period, -1) for raster in self._answers[CUBE].values()]) != 0

    def weights(self) -> Weights:
        network = self._network
        readouts = {name: stage.weights() for name, stage in self._on_host.items()}
        readouts |= {name: model.weights * WEIGHT_SCALE for name, model in self._fetch_reports().items()}
        readouts |= {name: model.weights for name, model in network.frozen_readouts.items()}
        return Weights(None if self._on_board else network.cube.weights * network.cube.pa_per_weight, readouts)

    def saturations(self) -> dict[str, int]:
        """Return how often each learning readout has saturated. Lava's stock models do not report their counts."""
        counts = {name: stage.saturations for name, stage in self._on_host.items()}
        for name in self._embedded:
            counts[name] = int(self._answers[RESERVOIR_OF[name]].get(f"{name}_saturations", _UNHEARD).sum())
        return {f"readout.{name}": count for name, count in counts.items()}

    def snapshot(self) -> FixedNetwork:
        readouts = self._fetch_reports() | {name: stage.snapshot() for name, stage in self._on_host.items()}
        return replace(self._network, readouts=readouts)

    def close(self) -> None:
        self.runner.close()
