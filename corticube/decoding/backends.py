"""The backends, and what each can do. Other modules ask the table, and never a name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from compile.kernels import FixedEngine
from compile.kernels.readout import IntegerReadout
from compile.network import FixedNetwork, adopt_learning
from compile.placement import require_gateways
from compile.rounding import COMPILE_AGAIN, EACH_PRODUCT
from corticube.model import Member, Model, integer_network, sole_member
from lava_processes.c_compiler import require_compiler
from lava_processes.runtime.engine import LavaEngine
from lava_processes.runtime.environment import find_lava
from lava_processes.runtime.extension import board_host, require_extension
from reference.engine import Engine, StagedEngine
from reference.errors import InputError, suggest
from reference.float_backend import float_engine
from reference.nest_backend import nest_engine
from reference.timing import Timing

NEST, FLOAT, FIXED, LAVA, LOIHI2 = "nest", "float", "fixed", "lava", "loihi2"


@dataclass(frozen=True)
class Backend:
    """This says how a backend is started and what it can do."""

    start: Callable[..., Engine]  # from a network and its timing; for a Lava graph, also whether it is traced
    integer: bool = False  # it runs the compiled network
    jitted: bool = False  # its first block waits for kernels to load, and the rest keep up with a live stream
    lava_graph: bool = False  # it runs the graph that goes to the chip, so `verify` and `check-board` take it
    on_board: bool = False
    plain: bool = False  # its front end follows the units' rates without the kernel
    profiled_blocks: int = 500  # by default


def start_on_board(network: FixedNetwork, timing: Timing, traced: bool, probed_blocks: int = 0) -> LavaEngine:
    """Start an engine on a Loihi 2 board.

    With `traced`, the board sends every spike and state, which slows it. Readouts on the host are those of the `fixed`
    backend.
    """
    require_gateways(network, timing, traced)
    return LavaEngine(network.at_rest(), timing, board_host(), traced, probed_blocks, IntegerReadout)


def _start_simulator(network: FixedNetwork, timing: Timing, traced: bool) -> LavaEngine:
    return LavaEngine(network, timing, traced=traced)


BACKENDS = {
    NEST: Backend(nest_engine, plain=True),
    FLOAT: Backend(float_engine, jitted=True),
    FIXED: Backend(FixedEngine, integer=True, jitted=True),
    LAVA: Backend(_start_simulator, integer=True, lava_graph=True, profiled_blocks=20),
    LOIHI2: Backend(start_on_board, integer=True, lava_graph=True, on_board=True, profiled_blocks=100),
}
LAVA_GRAPHS = tuple(name for name, backend in BACKENDS.items() if backend.lava_graph)


def choose_backend(model: Model, name: str | None) -> str:
    """Return the name of the backend to use, after checking that it can run the model here.

    Without a name, that is `fixed` for a compiled model and `float` for any other.
    """
    if name is None:
        return FIXED if model.is_compiled else FLOAT
    if name not in BACKENDS:
        raise InputError(f"There is no backend {name}. {suggest(name, BACKENDS)}")
    networks = [_network(member, name) for member in model.members.values()]
    if BACKENDS[name].on_board:
        sole_member(model, f"The {name} backend")
        if networks[0].rounding != EACH_PRODUCT:
            raise InputError(COMPILE_AGAIN)
        require_extension()
    elif BACKENDS[name].lava_graph:
        find_lava()
        if networks[0].embedded_readouts:
            require_compiler()
    return name


def _network(member: Member, name: str) -> Any:
    return integer_network(member, f"The {name} backend") if BACKENDS[name].integer else member.network


def start_engine(member: Member, timing: Timing, name: str, traced: bool = False) -> Engine:
    backend = BACKENDS[name]
    network = _network(member, name)
    return backend.start(network, timing, traced) if backend.lava_graph else backend.start(network, timing)


def start_staged_engine(member: Member, timing: Timing, name: str) -> StagedEngine:
    """Start an engine whose stages can be driven one by one. The backend must have such an engine."""
    engine = start_engine(member, timing, name)
    assert isinstance(engine, StagedEngine)
    return engine


def with_network(member: Member, network: Any) -> Member:
    """Return a copy of `member` that holds an engine's snapshot.

    Running in float outdates the integer network, so a float snapshot drops it.
    """
    if member.compiled and isinstance(network, FixedNetwork):
        reference = adopt_learning(member.network, member.compiled.network, network)
        return replace(member, compiled=replace(member.compiled, network=network), network=reference)
    return replace(member, network=network, compiled=None)
