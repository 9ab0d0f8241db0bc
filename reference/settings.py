"""Every setting, with its default and its valid range, and the presets. docs/settings.md gives their reasons."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from reference.errors import InputError, suggest
from reference.network_kind import NetworkKind


def _as_sequence(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError("a band runs from a lower to a higher frequency, both above 0")
    return band


FrontEndKind = Literal["morlet-area", "morlet", "shift", "csp", "slow", "counts"]
Band = Annotated[tuple[float, float], AfterValidator(_rising)]
Frequencies = Annotated[tuple[Annotated[float, Field(ge=0.5)], ...], BeforeValidator(_as_sequence), Field(min_length=1)]
Leaks = Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], BeforeValidator(_as_sequence), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class FrontEndSettings(Section):
    kind: FrontEndKind = "morlet-area"
    frequencies_hz: Frequencies = tuple(float(hz) for hz in range(10, 151, 10))
    cycles: float = Field(3.0, ge=2, le=20)
    bands_hz: Annotated[tuple[Band, ...], Field(min_length=1)] = ((8, 13), (13, 20), (20, 30), (30, 70))
    filters: int = Field(4, ge=1)
    shrinkage: float = Field(0.02, ge=1e-6, le=1)
    reference: Literal["none", "average"] = "average"
    log: bool = True
    recentre_s: float = Field(0.0, ge=0)
    follow_s: float = Field(0.0, ge=0, le=3600)
    per_block: bool = False
    voters: Literal["best", "all"] = "best"
    current_mean_pa: float = Field(330.0, gt=0)
    current_spread_pa: float = Field(150.0, gt=0)
    current_max_pa: float = Field(800.0, gt=0)


class CubeSettings(Section):
    step_ms: float = Field(1.708, ge=0.1, le=10)
    handover_steps: int = Field(12, ge=12)
    threshold_mv: float = Field(-65.0, gt=-70)
    tau_membrane_ms: float = Field(10.0, ge=0.5, le=1000)
    tau_synapse_ms: float = Field(2.0, ge=0.1, le=1000)
    neighbours: int = Field(8, ge=0)
    rewiring: float = Field(0.1, ge=0, le=1)
    inhibitory_share: float = Field(0.5, ge=0, le=1)
    weight_max_pa: float = Field(50.0, gt=0)
    weight_falloff: float = Field(2.0, gt=0)
    background_pa: float = Field(120.0, ge=0)
    stdp: Literal["always", "training", "off"] = "always"
    stdp_rate: float = Field(0.001, gt=0, le=0.05)
    stdp_tau_ms: float = Field(20.0, ge=1, le=200)


class ReservoirSettings(Section):
    size: int = Field(500, ge=1, le=30_000)
    density: float = Field(0.5, gt=0, le=1)
    spectral_radius: float = Field(0.9, ge=0, lt=1)
    leak: Leaks = (0.25,)
    input_scale: float = Field(0.25, gt=0)


class ReadoutSettings(Section):
    ridge: float = Field(30.0, gt=0)
    forgetting: float = Field(1.0, ge=0.9, le=1)
    balance: bool = True


class CriticSettings(Section):
    enabled: bool = True
    approach: Literal["ta1", "ta2", "ta3", "ta4"] = "ta1"
    threshold: Literal["held-out", "even"] = "held-out"
    action_scale: float = Field(4.0, gt=0, le=20)


class DecisionSettings(Section):
    max_false_per_min: float = Field(0.0, ge=0)  # 0 sets no limit


class AdaptationSettings(Section):
    rate: float = Field(1e-5, ge=0, le=0.5)
    trace_decay: float = Field(0.5, ge=0, lt=1)
    credit: Literal["action", "scores"] = "action"
    td_rate: float = Field(1e-4, ge=0, le=0.5)
    discount: float = Field(0.5, ge=0, lt=1)


_KIND_OF_METHOD = {"random": NetworkKind.RESERVOIR, "gradient": NetworkKind.RESERVOIR, "rsnn": NetworkKind.RSNN}


class TrainingSettings(Section):
    method: Literal["random", "gradient", "rsnn"] = "random"
    cube_size: int = Field(64, ge=2, le=512)
    steps: int = Field(1500, ge=10)
    learning_rate: float = Field(5e-3, gt=0, le=0.1)
    dropout: float = Field(0.2, ge=0, le=0.9)
    changed_units: float = Field(0.0, ge=0, le=1)
    linear_fallback: bool = True
    held_out_scores: bool = True
    shuffle_cues: bool = False
    past_weight: float = Field(1.0, ge=0, le=1)
    operations: int = Field(2850, ge=1)
    populations: int = Field(4, ge=1, le=16)
    firing_penalty: float = Field(0.003, ge=0, le=10)
    recurrent: bool = True

    @property
    def by_gradient(self) -> bool:
        return self.method != "random"

    @property
    def kind(self) -> NetworkKind:
        """Return the kind of network that the method trains."""
        return _KIND_OF_METHOD[self.method]


class Settings(Section):
    block_ms: float = Field(100.0, gt=0, le=1000)
    seed: int = Field(0, ge=0, lt=2**31)
    smoothing_ms: float = Field(0.0, ge=0)
    frontend: FrontEndSettings = FrontEndSettings()
    cube: CubeSettings = CubeSettings()
    reservoir: ReservoirSettings = ReservoirSettings()
    readout: ReadoutSettings = ReadoutSettings()
    critic: CriticSettings = CriticSettings()
    decision: DecisionSettings = DecisionSettings()
    adaptation: AdaptationSettings = AdaptationSettings()
    training: TrainingSettings = TrainingSettings()


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Pairs of dotted key and value."""
    for key, value in nested.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def make_settings(*layers: Mapping[str, Any]) -> Settings:
    """Settings from mappings with nested or dotted keys; a later layer wins."""
    known = dict(flatten(Settings().model_dump()))
    nested: dict[str, Any] = {}
    for layer in layers:
        for key, value in flatten(layer):
            if key not in known:
                raise InputError(f"There is no setting {key}. {suggest(key, known)}")
            section, _, name = key.rpartition(".")
            (nested.setdefault(section, {}) if section else nested)[name] = value
    try:
        return Settings(**nested)
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None


def _describe(problem: Mapping[str, Any]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    return f"{key} = {problem['input']!r} is not valid. {problem['msg']}."


PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "frontend.reference": "none",
        "frontend.log": False,
        "reservoir.size": 1500,
        "reservoir.leak": 0.5,
        "readout.balance": False,
        "critic.threshold": "even",
    },
    "ecog": {
        "frontend.frequencies_hz": list(range(70, 151, 10)),
        "frontend.recentre_s": 120,
    },
    "mrcp": {
        "block_ms": 50,
        "frontend.kind": "slow",
        "frontend.reference": "none",
        "reservoir.size": 200,
        "reservoir.leak": 0.5,
        "reservoir.input_scale": 0.5,
        "readout.ridge": 100,
        "readout.balance": False,
    },
    "eeg": {
        "frontend.kind": "csp",
        "frontend.reference": "none",
        "frontend.recentre_s": 30,
        "readout.ridge": 100,
        "training.shuffle_cues": True,
    },
    "spikes": {
        "training.method": "gradient",
        "block_ms": 50,
        "frontend.kind": "counts",
        "frontend.reference": "none",
        "frontend.current_mean_pa": 400,
        "frontend.current_spread_pa": 80,
        "frontend.current_max_pa": 800,
        "frontend.follow_s": 300,
        "training.changed_units": 0.6,
    },
    "rsnn": {
        "training.method": "rsnn",
        "block_ms": 50,
        "frontend.kind": "counts",
        "frontend.reference": "none",
        "frontend.current_mean_pa": 400,
        "frontend.current_spread_pa": 80,
        "frontend.current_max_pa": 1600,
        "frontend.follow_s": 300,
        "training.changed_units": 0.6,
    },
}

# Per training.method, these take the place of the defaults. A preset or the user may still change them.
METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "random": {},
    "gradient": {
        "frontend.per_block": True,
        "cube.stdp": "off",
        "reservoir.size": 64,
        "reservoir.leak": [0.125, 0.25, 0.5, 0.75],
    },
    "rsnn": {
        "frontend.per_block": True,
        "cube.stdp": "off",
        "critic.enabled": False,
        "training.cube_size": 128,
        "training.steps": 2500,
        "training.learning_rate": 0.01,
    },
}
