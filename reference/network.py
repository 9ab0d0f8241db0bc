"""The float network: one cube, and behind it leaky tanh reservoirs or traces, with readouts that learn by RLS."""

from dataclasses import dataclass, replace

import numpy as np

from reference.arrays import Floats, Ints
from reference.cube import CubeModel, PulsedCube
from reference.network_kind import NetworkKind
from reference.settings import ReservoirSettings, Settings

ACTOR, CRITIC = "actor", "critic"
STATE, TRAJECTORY, SATISFACTION = "state", "trajectory", "satisfaction"
# The reservoir that each readout reads.
RESERVOIR_OF = {STATE: ACTOR, TRAJECTORY: ACTOR, SATISFACTION: CRITIC}


@dataclass(frozen=True)
class ReservoirModel:
    """This describes a leaky tanh reservoir and its state.

    ``state = (1 - leak) * state + leak * tanh(input_weights @ inputs + weights @ state)``
    """

    input_weights: Floats
    weights: Floats  # float32, to halve the largest array; every sum is taken in float64
    leak: Floats  # per neuron
    state: Floats

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def readout_inputs(self) -> int:
        """Return how many inputs a readout sees beside the state."""
        return self.input_weights.shape[1]

    def at_rest(self) -> "ReservoirModel":
        return replace(self, state=np.zeros(self.size))


@dataclass(frozen=True)
class Traces:
    """Traces of the spikes take the place of a reservoir behind a pulsed cube.

    In each of a block's steps, ``state = decay * state + spike``.

    Its inputs are the cube's `spike_patterns`. A readout sees the state after `counted_steps`, and not the inputs.
    """

    decay: Floats  # per neuron
    steps: int
    counted_steps: int
    state: Floats  # after a block's last step

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def readout_inputs(self) -> int:
        """Return how many inputs a readout sees beside the state."""
        return 0

    def at_rest(self) -> "Traces":
        return replace(self, state=np.zeros(self.size))


def build_reservoir(
    settings: ReservoirSettings, inputs: int, input_gain: float, rng: np.random.Generator
) -> ReservoirModel:
    """Return a random reservoir for inputs that `input_gain` brings to unit variance."""
    size = settings.size
    weights = np.empty((size, size), np.float32)
    for row in weights:
        draw = rng.random(size, np.float32) / np.float32(settings.density)
        row[:] = np.where(draw < 1, 2 * draw - 1, 0)
    if radius := spectral_radius(weights, rng):
        weights *= np.float32(settings.spectral_radius / radius)
    magnitude = settings.input_scale * input_gain / np.sqrt(inputs)
    return ReservoirModel(
        input_weights=magnitude * rng.choice([-1.0, 1.0], (size, inputs)),
        weights=weights,
        leak=np.resize(np.array(settings.leak), size),
        state=np.zeros(size),
    )


def spectral_radius(weights: Floats, rng: np.random.Generator) -> float:
    """Estimate the spectral radius, to about 1%, from how fast repeated products grow (Gelfand's formula).

    A random matrix has many eigenvalues near its rim, which stalls Arnoldi solvers but not this.
    They crowd closer as it grows, so a large matrix needs fewer products.
    """
    products = 600 if len(weights) <= 4000 else 80
    vector = rng.standard_normal(len(weights)).astype(weights.dtype)
    growth = np.empty(products)
    for product in range(products):
        vector = weights @ vector
        growth[product] = norm = np.linalg.norm(vector)
        if not norm:
            return 0.0
        vector /= norm
    return float(np.exp(np.log(growth[products // 2 :]).mean()))


@dataclass(frozen=True)
class ReadoutModel:
    """This describes a linear readout and the state of its learning.

    ``outputs = weights @ [reservoir state, input_gain * inputs, 1]``

    Forgetting would also forget the ridge, and a direction that gets no input would wind up without
    bound. So each update is followed by one that restores the ridge of a single feature, in turn:
    a made-up observation of `refresh` on that feature alone, with target 0.
    """

    input_gain: float
    ridge: float
    forgetting: float
    trace_decay: float
    weights: Floats  # (outputs, features)
    factor: Floats  # the lower triangle of L, row by row, where the inverse correlation is L.T @ L
    updates: int
    eligibility: Floats
    last_features: Floats

    @property
    def features(self) -> int:
        return self.weights.shape[1]

    @property
    def refresh(self) -> float:
        """Return the size of the made-up observation that restores the ridge.

        Its square is the part of the ridge that one round over the features forgets.
        """
        return float(np.sqrt(self.ridge * (1 - self.forgetting**self.features)))

    @property
    def factor_bound(self) -> float:
        """Return a bound that no entry of the factor exceeds, whatever the input."""
        with np.errstate(over="ignore"):
            return float(np.float64(self.forgetting) ** (-self.features / 2) / np.sqrt(self.ridge))

    def at_rest(self) -> "ReadoutModel":
        return replace(self, eligibility=np.zeros_like(self.eligibility), last_features=np.zeros(self.features))

    def assemble(self, state: Floats, inputs: Ints) -> Floats:
        """Return the readout's features: the reservoir's state, the scaled inputs that it sees, and a constant 1."""
        return np.concatenate([state, self.input_gain * inputs[: self.features - len(state) - 1], [1.0]])


def build_readout(
    settings: Settings, features: int, outputs: int, input_gain: float, ridge_share: float = 1.0
) -> ReadoutModel:
    """Return an untrained readout, whose ridge is `ridge_share` of that in the settings."""
    factor = np.zeros(features * (features + 1) // 2)
    ridge = ridge_share * settings.readout.ridge
    factor[np.cumsum(np.arange(1, features + 1)) - 1] = ridge**-0.5
    return ReadoutModel(
        input_gain=input_gain,
        ridge=ridge,
        forgetting=settings.readout.forgetting,
        trace_decay=settings.adaptation.trace_decay,
        weights=np.zeros((outputs, features)),
        factor=factor,
        updates=0,
        eligibility=np.zeros((outputs, features)),
        last_features=np.zeros(features),
    )


@dataclass(frozen=True)
class Network:
    """A network holds a cube, and the reservoirs and readouts behind it, in floating point."""

    cube: CubeModel | PulsedCube  # a model file is read as one of the classes named here
    count_baseline: Ints  # each input neuron's usual count; reservoirs and readouts get the difference
    action_amplitude: int  # the critic sees the action as one more count per state, of this size or 0
    reservoirs: dict[str, ReservoirModel | Traces]
    readouts: dict[str, ReadoutModel]
    is_linear_filter: bool = False  # training did not beat a linear filter, and so set the network up to be one

    @property
    def kind(self) -> NetworkKind:
        return self.cube.kind

    def at_rest(self) -> "Network":
        """Return the network as at the start of a recording, with all that it has learned and no activity."""
        reservoirs = {name: reservoir.at_rest() for name, reservoir in self.reservoirs.items()}
        readouts = {name: readout.at_rest() for name, readout in self.readouts.items()}
        return replace(self, cube=self.cube.at_rest(), reservoirs=reservoirs, readouts=readouts)
