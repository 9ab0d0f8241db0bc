"""The gateways between host and neuron cores, as plain data: what each hears, keeps and sends.

A gateway is a C program on an embedded core. The cube has one and each reservoir has one, so a decoder has at most
three. Each takes at most one message from the host before a block, and gives at most one after it. The C program, its
Python twin, the host, placement and the cost model all read the same description.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from compile.circuits.network import CHIP_LAYOUTS, OUTPUTS, RELAY, outbox_circuit
from compile.cube import INPUT_DELAY_STEPS
from compile.network import FixedNetwork
from compile.readout import INPUTS, STATE, FixedReadout, FrozenReadout
from compile.schedule import ACTION_LATENCY, Schedule
from reference.arrays import Ints
from reference.network import ACTOR, CRITIC, RESERVOIR_OF

CUBE = "cube"
# Fields of a message, beside a reservoir's INPUTS and STATE, and those named after a readout or a population.
CURRENTS, COMMAND = "currents", "command"
ACTION, HEAD_STARTS, RANKS, WEIGHTS = "action", "head_starts", "ranks", "weights"
# What a readout on an embedded core changes, in the order of its report.
LEARNED = ("weights", "factor", "eligibility", "last_features")
WORD_BYTES = 4
# For code, stack and a few small tables. A test holds the builds against it.
_PROGRAM_BYTES = {False: 2 * 1024, True: 8 * 1024}  # without and with the readouts' arithmetic


class Command(IntEnum):
    """Lists what the host can ask of a reservoir's gateway."""

    CHOOSE = 0  # run a block; a critic sees the ACTION of the state that is ahead
    GIVEN = 1  # it sees ACTION as it is
    ASK = 2  # answer early, and take the action from one more request
    REPORT = 3  # run no block, and send all that the readouts have learned


@dataclass(frozen=True)
class Layout:
    """Lays out a message as named fields of 32-bit words, one after another."""

    sizes: Mapping[str, int] = field(default_factory=dict)

    @property
    def words(self) -> int:
        return sum(self.sizes.values())

    def start(self, name: str) -> int:
        """Return the index of a field's first word."""
        return sum(list(self.sizes.values())[: list(self.sizes).index(name)])

    def pack(self, fields: Mapping[str, Ints | int]) -> Ints:
        """Return a message that holds these fields. A field that is left out is zero."""
        message = np.zeros(self.words, np.int32)
        views = self.unpack(message)
        for name, values in fields.items():
            views[name][:] = np.ravel(values)
        return message

    def unpack(self, message: Ints) -> dict[str, Ints]:
        """Return a view into the message for each field, by name."""
        views = {}
        start = 0
        for name, size in self.sizes.items():
            views[name] = message[start : start + size]
            start = start + size
        return views


@dataclass(frozen=True)
class Tap:
    """Describes a port from neurons. A field wider than the port goes on in the following steps."""

    population: str  # as stage/name
    width: int
    first_steps: Mapping[str, int]  # per field


@dataclass(frozen=True)
class Feed:
    """Describes a port to neurons, which carries zeros outside its `steps` steps from `first_step`."""

    population: str
    width: int
    first_step: int
    steps: int


@dataclass(frozen=True)
class Gateway:
    """Describes one gateway: its messages to and from the host, and its ports to and from neurons."""

    period: int
    request: Layout  # from the host
    answer: Layout  # to the host
    kept: Layout = field(default_factory=Layout)  # heard, and not passed on
    report: Layout = field(default_factory=Layout)  # to the host, only on Command.REPORT
    taps: Mapping[str, Tap] = field(default_factory=dict)  # by port
    feed: Feed | None = None
    readouts: Mapping[str, int] = field(default_factory=dict)  # those that it works out, with their outputs
    features: int = 0  # of those readouts
    output_step: int = 0

    @property
    def heard(self) -> Layout:
        """Return the layout of all that the gateway gathers in a block: its answer, and then what it keeps."""
        return Layout({**self.answer.sizes, **self.kept.sizes})

    @property
    def in_ports(self) -> dict[str, int]:
        widths = {"request_in": self.request.words} | {port: tap.width for port, tap in self.taps.items()}
        return {port: width for port, width in widths.items() if width}

    @property
    def out_ports(self) -> dict[str, int]:
        widths = {"answer_out": self.answer.words, "report_out": self.report.words}
        return {port: width for port, width in (widths | {"feed_out": self.feed and self.feed.width}).items() if width}

    @property
    def learns(self) -> bool:
        return bool(self.report.words)

    @property
    def counters(self) -> int:
        """Return how many spike counters it takes: one for each neuron that it hears, however seldom that fires."""
        return sum(tap.width for tap in self.taps.values())

    @property
    def widest_port(self) -> int:
        return max(port.width for port in (*self.taps.values(), self.feed) if port)

    @property
    def memory_bytes(self) -> int:
        """Return the gateway's own memory. What Intel's channels and runtime take beside it is not known."""
        # State and inputs in 16 bits, and the features; to learn, also those before, weighted ones, and the gain.
        working = (self.features // 2 + self.features * (3 if self.learns else 1)) * bool(self.readouts)
        words = self.request.words + self.heard.words + self.report.words + self.widest_port + working
        return WORD_BYTES * words + _PROGRAM_BYTES[bool(self.readouts)]


def plan_gateways(network: FixedNetwork, schedule: Schedule, traced: bool = False) -> dict[str, Gateway]:
    """Return the gateways of the cube and of each reservoir, by name.

    `traced` adds to the answers every spike, count and state that decoding leaves on the chip.
    """
    reservoirs = {name: _reservoir_gateway(network, schedule, name, traced) for name in network.reservoirs}
    return {CUBE: _cube_gateway(network, schedule, traced)} | reservoirs


def _cube_gateway(network: FixedNetwork, schedule: Schedule, traced: bool) -> Gateway:
    cube = network.cube
    period = schedule.period
    # A held input is sent as its change. Two connections lie between that, or a pulse, and its neuron.
    first_step, steps = (INPUT_DELAY_STEPS - 2, 1) if schedule.held_input else (0, period)
    heard = CHIP_LAYOUTS[network.kind].spiking(cube) if traced else {}
    sizes = {name: neurons.stop - neurons.start for name, neurons in heard.items()}
    return Gateway(
        period,
        request=Layout({CURRENTS: steps * cube.features}),
        answer=Layout({name: period * size for name, size in sizes.items()}),
        taps={f"{name}_in": Tap(f"cube/{name}", size, {name: 0}) for name, size in sizes.items()},
        feed=Feed("cube/currents", cube.features, first_step, steps),
    )


def _reservoir_gateway(network: FixedNetwork, schedule: Schedule, name: str, traced: bool) -> Gateway:
    """Return the gateway of one reservoir, which also serves the readouts behind it."""
    reservoir = network.reservoirs[name]
    output_step = schedule.output_step(name)
    frozen = _outputs_behind(name, network.frozen_readouts)
    embedded = _outputs_behind(name, network.embedded_readouts)
    on_host = _outputs_behind(name, network.host_readouts)
    features = reservoir.size + reservoir.inputs + 1
    chooses = name == ACTOR and CRITIC in network.reservoirs
    request = {COMMAND: 1} if embedded or chooses else {}
    answer = {}
    kept = {}
    heard = []
    for key, size in ((INPUTS, reservoir.inputs), (STATE, reservoir.size)):
        if not size:
            continue
        # The host knows the critic's inputs without being told.
        if (traced or on_host) and (key, name) != (INPUTS, CRITIC):
            answer[key] = size
            heard.append(key)
        elif embedded or (chooses and key == INPUTS):
            kept[key] = size
            heard.append(key)
    taps = _reservoir_taps(network, schedule, name, heard)
    report: dict[str, int] = {}
    for key, outputs in frozen.items():
        answer[f"{key}_outputs"] = outputs
        taps[f"{key}_outputs_in"] = Tap(f"readout.{key}/{OUTPUTS}", outputs, {f"{key}_outputs": output_step})
    for key, outputs in embedded.items():
        request |= {f"{key}_target": outputs + 2, f"{key}_credit": outputs + 2}
        answer |= {f"{key}_outputs": outputs, f"{key}_saturations": 1}
        learned = outputs * features, features * (features + 1) // 2, outputs * features, features
        report |= {f"{key}_{part}": size for part, size in zip(LEARNED, learned, strict=True)}
    gateway = Gateway(
        schedule.period,
        Layout(request),
        Layout(answer),
        Layout(kept),
        Layout(report),
        taps,
        readouts=embedded,
        features=features,
        output_step=output_step,
    )
    return _choosing(gateway, network, schedule) if chooses else gateway


def _outputs_behind(reservoir: str, readouts: Mapping[str, FixedReadout | FrozenReadout]) -> dict[str, int]:
    """Return the number of outputs of each of these readouts that reads the reservoir."""
    return {name: readout.outputs for name, readout in readouts.items() if RESERVOIR_OF[name] == reservoir}


def _reservoir_taps(network: FixedNetwork, schedule: Schedule, name: str, fields: list[str]) -> dict[str, Tap]:
    """Return the ports on which a reservoir's gateway hears these fields."""
    reservoir = network.reservoirs[name]
    steps = {INPUTS: schedule.input_step[name], STATE: schedule.state_step(name)}
    if schedule.outbox_steps:
        lines = outbox_circuit(reservoir, schedule.outbox_steps).populations[OUTPUTS].size
        return {"outbox_in": Tap(f"outbox.{name}/{OUTPUTS}", lines, {key: steps[key] + 1 for key in fields})}
    sources = {
        INPUTS: ("cube/emit" if name == ACTOR else f"{RELAY}/{OUTPUTS}", reservoir.inputs),
        STATE: (CHIP_LAYOUTS[network.kind].state_source.format(reservoir=name), reservoir.size),
    }
    return {f"{key}_in": Tap(*sources[key], {key: steps[key]}) for key in fields}


def _choosing(actor: Gateway, network: FixedNetwork, schedule: Schedule) -> Gateway:
    """Return the actor's gateway, extended to choose the action, which the critic needs within the block.

    Where the readout learns on the host, its weights come with each request.
    """
    inputs = network.reservoirs[CRITIC].inputs
    states = inputs - network.reservoirs[ACTOR].inputs
    request = dict.fromkeys((ACTION, HEAD_STARTS, RANKS), states)
    kept = {}
    if network.host_readouts:
        request[WEIGHTS] = states * actor.features
        kept["state_outputs"] = states
    return replace(
        actor,
        request=Layout({**actor.request.sizes, **request}),
        answer=Layout({**actor.answer.sizes, ACTION: states}),
        kept=Layout({**actor.kept.sizes, **kept}),
        feed=Feed(f"{RELAY}/{INPUTS}", inputs, schedule.input_step[CRITIC] - ACTION_LATENCY + 1, steps=1),
        readouts={"state": states} if network.host_readouts else actor.readouts,
    )


@dataclass(frozen=True)
class Traffic:
    """Describes a message that crosses between host and chip in every block, zeros and all."""

    what: str
    to_chip: bool
    values: int
    steps: int  # in which host and chip must meet for it
    populations: tuple[str, ...]  # that its gateway feeds or hears, each as stage/name


def host_traffic(gateways: Mapping[str, Gateway]) -> list[Traffic]:
    """Return the requests and answers that cross between the host and these gateways in every block."""
    traffic = []
    for name, gateway in gateways.items():
        fed = [gateway.feed] if gateway.feed else []
        heard = gateway.taps.values()
        for to_chip, layout, ports in ((True, gateway.request, fed), (False, gateway.answer, heard)):
            if layout.words:
                what = f"{name}'s {', '.join(layout.sizes)}".replace("_", " ")
                traffic.append(Traffic(what, to_chip, layout.words, 1, tuple(port.population for port in ports)))
    return traffic
