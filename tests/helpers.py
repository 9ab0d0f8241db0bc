"""Small signals and networks for the tests."""

import dataclasses
from pathlib import Path

import edfio
import numpy as np
import scipy

import corticube
from compile.network import quantise
from corticube.data.labels import find_track
from corticube.data.recording import contents_of
from corticube.decoding.decoder import snapshot_of
from reference.cube import build_cube
from reference.layout import square_grid
from reference.network import RESERVOIR_OF, Network, build_readout, build_reservoir
from reference.settings import CubeSettings, make_settings
from reference.timing import Timing

TESTS = Path(__file__).parent
NEWEST_PYTHON = TESTS.parent / ".venv-3.13/bin/python"  # `make test-long` sets it up
RATE_HZ = 200.0
SMALL = {"reservoir.size": 40, "readout.ridge": 3.0, "block_ms": 50, "frontend.reference": "none"}
QUICK_GRADIENT = {"training.cube_size": 16, "reservoir.size": 16, "training.steps": 200, "training.learning_rate": 0.02}
QUICK_GRADIENT["training.linear_fallback"] = False  # which so small a network would seldom get past
QUICK_RSNN = {"training.cube_size": 32, "training.steps": 200, "training.operations": 400}
QUICK_COUNTS = {"training.method": "random", "reservoir.size": 40, "cube.stdp": "off"}


def toy_signal(seed, seconds=60, channels=8):
    """Volts, and events: during `move`, a 20 Hz rhythm leaves the first half of the channels."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(int(seconds * RATE_HZ)) / RATE_HZ
    edges = np.cumsum([0, *rng.integers(8, 30, int(seconds * 2)) / 10])
    edges = np.append(edges[edges < seconds], seconds).round(1)
    moving = np.searchsorted(edges, time_s, side="right") % 2 == 0
    amplitude = np.where(moving & (np.arange(channels) < channels // 2)[:, None], 0.3, 3.0)
    rhythm = np.sin(2 * np.pi * (20 * time_s + rng.random((channels, 1))))
    events = [(edges[i], round(edges[i + 1] - edges[i], 1), ("rest", "move")[i % 2]) for i in range(len(edges) - 1)]
    return 1e-5 * (amplitude * rhythm + rng.standard_normal(amplitude.shape)), events


def toy_recording(seed, seconds=60, channels=8):
    samples, events = toy_signal(seed, seconds, channels)
    return corticube.Recording(samples, RATE_HZ, events=events)


def rich_recording(seed, seconds=60):
    """Also a force that the last channel's amplitude follows, and dissatisfaction that shows on the one before."""
    samples, events = toy_signal(seed, seconds)
    time_s, rng = np.arange(samples.shape[1]) / RATE_HZ, np.random.default_rng(seed)
    force, satisfied = 20 + 5 * np.sin(1.3 * time_s + seed), (rng.random(seconds) > 0.25)[time_s.astype(int)]
    satisfied[: int(0.2 * RATE_HZ)] = False
    samples[7] *= np.exp((force - 20) / 5)
    samples[6] *= np.where(satisfied, 1, 4)
    return corticube.Recording(
        samples, RATE_HZ, events=events, tracks={"trajectory_force": force, "satisfaction": satisfied}
    )


def modulated(rng, levels, **labels):
    """Each row of `levels` is the log amplitude of a channel's own 20 Hz rhythm. Two more channels hold only noise."""
    phase = 2 * np.pi * 20 * np.arange(levels.shape[1]) / RATE_HZ + 0.2 * rng.standard_normal(levels.shape).cumsum(1)
    samples = rng.standard_normal((len(levels) + 2, levels.shape[1]))
    samples[:-2] += 8 * np.exp(levels) * np.sin(phase)
    return corticube.Recording(1e-5 * samples, RATE_HZ, **labels)


def cued(seed):
    rng = np.random.default_rng(seed)
    moving = np.repeat(np.arange(12) % 2, rng.integers(4, 9, 12) * int(RATE_HZ))
    return modulated(rng, np.outer([-1, -1, 0, 0], moving), labels=moving)


def reaching(seed, seconds=120, tuning=0.5):
    """Counts in 50 ms bins of 24 units: half are cosine-tuned to a smooth velocity, and one is silent."""
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 24, endpoint=False)
    velocity = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 20 * seconds)), 5)
    velocity /= velocity.std()
    preferred = np.column_stack([np.cos(angles), np.sin(angles)]) * (np.arange(24) % 2)[:, None]
    counts = rng.poisson(3 * np.exp(tuning * preferred @ velocity)) * (np.arange(24) > 0)[:, None]
    return corticube.Recording(counts, 20, tracks={"trajectory_x": velocity[0], "trajectory_y": velocity[1]})


def values(recording):
    return contents_of(recording).read(range(len(recording.channels)), 0, recording.sample_count)


def track(recording, name):
    return find_track(recording, name).at(np.arange(recording.sample_count), recording.sample_count, recording.rate_hz)


def counts_in(recording):
    """Shaped (units, bins), and free to be changed."""
    return np.array(values(recording))


def with_counts(recording, counts, channels=None, **more):
    tracks = {name: track.load() for name, track in contents_of(recording).tracks.items()}
    return corticube.Recording(counts, recording.rate_hz, channels=channels, tracks=tracks, **more)


def mean_r2(decoder, recording):
    return np.mean(list(corticube.evaluate(decoder, recording)["trajectory"]["r2"].values()))


def member(model):
    """The one member of a decoder, or of its model."""
    (only,) = (snapshot_of(model) if isinstance(model, corticube.Decoder) else model).members.values()
    return only


def write_edf(path, samples, events=(), names=None, rate_hz=RATE_HZ):
    names = names or [str(number + 1) for number in range(len(samples))]
    signals = [
        edfio.EdfSignal(row * 1e6, rate_hz, label=name, physical_dimension="uV", physical_range=(-200, 200))
        for name, row in zip(names, samples, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*event) for event in events]).write(path)
    return path


def random_cube(size=64, inputs=None, seed=0, **settings):
    return build_cube(CubeSettings(**settings), square_grid(size), inputs or size, np.random.default_rng(seed))


def random_network(inputs, hidden, size, outputs, steps, changes, seed):
    chosen, rng = make_settings({"reservoir.size": size, "seed": seed}, changes), np.random.default_rng(seed)
    reservoirs = (
        {"actor": 0, "critic": outputs} if seed % 2 else {"actor": 0}
    )  # with the inputs each has beyond the counts
    network = Network(
        random_cube(inputs + hidden, inputs, seed, **chosen.cube.model_dump()),
        rng.integers(0, steps, inputs),
        9,
        {name: build_reservoir(chosen.reservoir, inputs + extra, 0.5, rng) for name, extra in reservoirs.items()},
        {
            name: build_readout(chosen, size + inputs + reservoirs[reservoir] + 1, outputs, 0.5)
            for name, reservoir in RESERVOIR_OF.items()
            if reservoir in reservoirs and (name != "trajectory" or seed % 3 == 0)
        },
    )
    timing = Timing(160.0, 16, steps, 12, held_input=seed % 5 < 2)
    return quantise(network, chosen, timing)[0], timing


def random_currents(rng, inputs, steps=59):
    return np.clip(330 + 130 * rng.standard_normal(inputs) + 60 * rng.standard_normal((steps, inputs)), 0, 800)


def leaves(value, name=""):
    """Every array and number in a nest of dataclasses, by its path."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if not isinstance(value, dict):
        return {name: value}
    return {path: leaf for key, member in value.items() for path, leaf in leaves(member, f"{name}.{key}").items()}


def assert_same(left, right):
    left, right = leaves(left), leaves(right)
    assert left.keys() == right.keys()
    for path in left:
        np.testing.assert_array_equal(left[path], right[path], err_msg=path)


def scores(decisions):
    return np.array([list(decision.scores.values()) for decision in decisions])
