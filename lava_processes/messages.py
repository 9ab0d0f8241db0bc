"""What crosses between the caller and the child process that holds Lava, which may be another Python."""

import io
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse

from compile.circuits import PORT, Circuit
from compile.network import FixedNetwork
from compile.schedule import Schedule
from reference.arrays import Ints
from reference.errors import BackendError, InputError

_PICKLE_PROTOCOL = 5
_PLAIN_MODULES = {"builtins", "lava_processes", "compile", "reference"}  # the same on both sides

STARTED = "started"  # sent when compiling, and any wait for a board, are over
EXCHANGE_NS = "exchange_ns"  # in every answer: how long each of its exchanges took
# How Lava is told to run an experiment: by one `RunSteps`, by one for each exchange, or by `RunContinuous`.
ONE_RUN = "one run"
REPEATED = "repeated"
CONTINUOUS = "continuous"


class BoardHostError(BackendError):
    """Reports that the board's host cannot be used, so no graph was tried."""


@dataclass(frozen=True)
class Blueprint:
    """Holds what the child process needs in order to build and start a decoder's graph."""

    network: FixedNetwork
    schedule: Schedule
    host: str | None = None  # of a board; None for the simulator
    traced: bool = False  # every spike, count and state goes to the host, needed there or not
    probed_blocks: int = 0  # run exactly this long under Intel's probes
    run_blocks: int | None = None  # in each `RunSteps` of a board; None runs on without an end


@dataclass(frozen=True)
class CProgram:
    """Describes the C model of an experiment. Each mapping has ports of the model as its keys."""

    text: str
    from_host: Mapping[str, Ints]  # a row for each exchange
    to_host: Mapping[str, int]  # widths
    from_neurons: Mapping[str, str] = field(default_factory=dict)  # populations
    to_neurons: Mapping[str, str] = field(default_factory=dict)  # each a PORT, which then needs no adapter
    period: int = 1  # steps in an exchange; adapters beside it need 1


@dataclass(frozen=True)
class Experiment:
    """Describes a run of one circuit: its length, its input, and what is recorded.

    The circuit must hang together, at least through the host: Lava runs only what is connected.
    """

    circuit: Circuit
    steps: int
    feeds: Mapping[str, Ints]  # for a PORT, a row in each step; one that is left out stays silent
    listens: tuple[str, ...]  # populations
    reads: tuple[str, ...] = ()  # "connection_or_population.variable", read after the last step
    program: CProgram | None = None
    running: str = ONE_RUN

    def __post_init__(self) -> None:
        populations = self.circuit.populations
        if self.steps < 1:
            raise InputError(f"An experiment needs at least 1 step, not {self.steps}.")
        for name, rows in self.feeds.items():
            if name not in self.fed_ports or np.shape(rows) != (self.steps, populations[name].size):
                raise InputError(f"The feed {name} must name a port, and hold a row of its size for each step.")
        neurons = populations.keys() - self.ports
        unknown = set(self.listens) - neurons
        unknown |= {read for read in self.reads if read.rpartition(".")[0] not in {*neurons, *self.circuit.connections}}
        if unknown:
            raise InputError(f"The circuit has no neurons or synapses for {', '.join(sorted(unknown))}.")
        # No public graph of Intel's has more adapters or forks one, and a failure there would be blamed on the circuit.
        if (adapters := len(self.fed_ports) + len(self.listens) + bool(self.program)) > 3:
            raise InputError(f"An experiment may have 3 adapters, for ports and listening together, not {adapters}.")
        for name in self.ports:
            if (fed := sum(connection.source == name for connection in self.circuit.connections.values())) != 1:
                raise InputError(f"The port {name} must feed 1 connection, not {fed}. Fan out from a population.")

    @property
    def ports(self) -> list[str]:
        return [name for name, population in self.circuit.populations.items() if population.kind == PORT]

    @property
    def fed_ports(self) -> list[str]:
        """Return the names of the ports that the host feeds, through an adapter."""
        return [name for name in self.ports if not (self.program and name in self.program.to_neurons.values())]

    @property
    def exchanges(self) -> int:
        """Return the number of exchanges with the host: one a step, or one for each period of the C program."""
        return self.steps // (self.program.period if self.program else 1)

    @property
    def runs(self) -> int:
        """Return how many times Lava is told to run."""
        return self.exchanges if self.running == REPEATED else 1

    @property
    def involves_host(self) -> bool:
        return bool(self.ports or self.listens or self.program)


@dataclass(frozen=True)
class Series:
    """Holds what the child process needs in order to run experiments, each as a graph of its own."""

    experiments: tuple[Experiment, ...]
    host: str | None
    probed: bool


@dataclass(frozen=True)
class Request:
    """Asks the host's link for a number of exchanges with the graph.

    In each exchange, every port in `feeds` is sent its next row, and then every port in `listens` gives one.
    """

    exchanges: int
    feeds: Mapping[str, Ints]
    listens: tuple[str, ...]
    reads_variables: bool = False  # after the last exchange, and only in the simulator


@dataclass(frozen=True)
class ProbeReadings:
    """Holds what Intel's probes say of one run. Power is that of the whole board, idle chips included."""

    step_s: float
    total_w: float  # the mean over the run
    static_w: float

    @classmethod
    def from_probes(cls, time: Any, power: Any) -> "ProbeReadings":
        """Read Intel's time and power probes, and raise `BackendError` if a reading is missing or impossible."""
        series = np.asarray(power.total_power, float)
        if not series.size:
            raise BackendError("The run was too short for the power probe to take a sample. Run more blocks.")
        values = [1e-6 * float(time.avg_time_per_step), float(series.mean()), float(power.static_total_power)]
        if not all(0 < value < np.inf for value in values):
            raise BackendError(
                "The probes read {:g} s a step, {:g} W in all and {:g} W static, which cannot be right. "
                "Run more blocks, or use a board that can measure its power.".format(*values)
            )
        return cls(*values)

    @property
    def dynamic_w(self) -> float:
        """Return total less static power. It is a difference of two measurements, so it can be slightly negative."""
        return self.total_w - self.static_w


def send(connection: Connection, message: Any) -> None:
    connection.send_bytes(encode(message))


def receive(connection: Connection) -> Any:
    return decode(connection.recv_bytes())


def encode(message: Any) -> bytes:
    """Pickle a message so that another Python, with other versions of numpy and scipy, can read it."""
    written = io.BytesIO()
    _PortablePickler(written, _PICKLE_PROTOCOL).dump(message)
    return written.getvalue()


def decode(written: bytes) -> Any:
    return pickle.loads(written)


class _PortablePickler(pickle.Pickler):
    """Pickles arrays and sparse matrices as plain data.

    numpy's and scipy's own pickles name private modules, which move from one version to the next.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return _array, (value.tobytes(), value.dtype.str, value.shape, isinstance(value, np.generic))
        if issparse(value):
            rows = value.tocsr()
            return _sparse, (rows.data, rows.indices, rows.indptr, rows.shape, value.format)
        kind = value if isinstance(value, type) else type(value)
        if kind.__module__.partition(".")[0] not in _PLAIN_MODULES:
            raise TypeError(f"A {kind.__module__}.{kind.__name__} cannot be sent to another Python.")
        return NotImplemented


def _array(data: bytes, dtype: str, shape: tuple[int, ...], is_scalar: bool) -> Any:
    array = np.frombuffer(data, dtype).reshape(shape).copy()
    return array[()] if is_scalar else array


def _sparse(data: Any, indices: Ints, indptr: Ints, shape: tuple[int, int], layout: str) -> Any:
    return csr_matrix((data, indices, indptr), shape).asformat(layout)
