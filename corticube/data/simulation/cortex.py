"""From behaviour to the voltages under two 32-contact implants."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from corticube.data.simulation.behaviour import TICK_S, Behaviour, Paradigm
from reference.arrays import Floats
from reference.layout import wimagine_grids

RATE_HZ = 585.6
ELECTRODES_MM = wimagine_grids()[:, :2]

# These set the difficulty. They were chosen once, so that the `paper` preset scores near the published range on
# `runner`. They are no knob for better results.
_BACKGROUND_UV = 50.0
_THETA_UV = 15.0
_BETA_UV = 15.0
_GAMMA_UV = 12.0
_MAINS_UV = 4.0
_SENSOR_UV = 2.0
_THETA_HZ = (4, 8)
_BETA_HZ = (14, 30)
_GAMMA_HZ = (70, 150)
_MAINS_HZ = 50.0
# Changes of log amplitude at the centre of a patch.
_BETA_SUPPRESSION = 0.4
_GAMMA_INCREASE = 0.55
_ERROR_THETA = 0.6
_ERROR_GAMMA = 0.45
_DIRECTION_DEPTH = 0.6
_ERROR_SITES_MM = ((-28, 14), (28, 14))
# Slow swings of log amplitude that have nothing to do with the task.
_SWING = 0.2
_SWING_TAU_S = 1.0
_PATCH_MM = 7.0
_MIXING_MM = 3.0
_RESPONSE_TAU_S = 0.2
_DAILY_SHIFT_MM = 0.7
_DAILY_GAIN = 0.015


@dataclass(frozen=True)
class Cortex:
    sites_mm: tuple[Floats, ...]  # per movement
    log_gains: Floats  # per electrode
    preferred_directions: Floats  # (electrodes, 3)


def first_day(task: Paradigm, rng: np.random.Generator) -> Cortex:
    sites = tuple(np.array(site) + rng.normal(0, 1.5, np.shape(site)) for site in task.sites)
    directions = _spread(_MIXING_MM) @ rng.standard_normal((len(ELECTRODES_MM), 3))
    return Cortex(sites, rng.normal(0, 0.15, len(ELECTRODES_MM)), directions)


def next_day(cortex: Cortex, rng: np.random.Generator) -> Cortex:
    """Return the cortex a day later, when its patches have wandered and its contacts changed a little."""
    sites = tuple(site + rng.normal(0, _DAILY_SHIFT_MM, site.shape) for site in cortex.sites_mm)
    return replace(cortex, sites_mm=sites, log_gains=cortex.log_gains + rng.normal(0, _DAILY_GAIN, len(ELECTRODES_MM)))


def record(cortex: Cortex, behaviour: Behaviour, samples: int, rng: np.random.Generator) -> Floats:
    """Return the voltages that go with this behaviour, in microvolts, shaped (electrodes, samples)."""
    activity = sum(
        np.outer(_patch(site), _smooth(behaviour.intended == movement, _RESPONSE_TAU_S))
        for movement, site in enumerate(cortex.sites_mm, start=1)
    )
    ticks = len(behaviour.cued)
    tuning = 1 + _DIRECTION_DEPTH * cortex.preferred_directions @ _smooth(behaviour.direction.T, _RESPONSE_TAU_S)
    error = np.outer(_patch(np.array(_ERROR_SITES_MM)), _smooth(~behaviour.satisfied, _RESPONSE_TAU_S))
    beta = _BETA_UV * np.exp(_swings(ticks, rng) - _BETA_SUPPRESSION * activity)
    gamma = _GAMMA_UV * np.exp(_swings(ticks, rng) + _GAMMA_INCREASE * activity * tuning + _ERROR_GAMMA * error)
    theta = _THETA_UV * np.exp(_swings(ticks, rng) + _ERROR_THETA * error)
    time_s = np.arange(samples) / RATE_HZ
    tick_s = (np.arange(ticks) + 1) * TICK_S
    pink = _noise_maker(samples, rng, lambda hz: (hz >= 0.5) / np.sqrt(np.maximum(hz, 0.5) * (1 + (hz / 30) ** 2)))
    rhythms = [
        (beta, _band_maker(samples, rng, _BETA_HZ)),
        (gamma, _band_maker(samples, rng, _GAMMA_HZ)),
        (theta, _band_maker(samples, rng, _THETA_HZ)),
    ]
    sources = np.empty((len(ELECTRODES_MM), samples), np.float32)
    for electrode, source in enumerate(sources):
        source[:] = _BACKGROUND_UV * pink()
        for amplitude, noise in rhythms:
            source += np.interp(time_s, tick_s, amplitude[electrode]) * noise()
    voltages = (np.exp(cortex.log_gains)[:, None] * _spread(_MIXING_MM)).astype(np.float32) @ sources
    mains = np.sin(2 * np.pi * _MAINS_HZ * time_s)
    for voltage in voltages:
        voltage += _MAINS_UV * rng.uniform(0.5, 1.5) * mains + _SENSOR_UV * rng.standard_normal(samples, np.float32)
    return voltages


def _patch(centres_mm: Floats) -> Floats:
    return np.exp(-0.5 * (scipy.spatial.distance.cdist(ELECTRODES_MM, centres_mm) / _PATCH_MM) ** 2).sum(axis=1)


def _spread(width_mm: float) -> Floats:
    """Return a matrix that mixes neighbouring sources and keeps their variance."""
    mixing = np.exp(-0.5 * (scipy.spatial.distance.cdist(ELECTRODES_MM, ELECTRODES_MM) / width_mm) ** 2)
    return mixing / np.linalg.norm(mixing, axis=1, keepdims=True)


def _smooth(values: np.ndarray, tau_s: float) -> Floats:
    kept = np.exp(-TICK_S / tau_s)
    return scipy.signal.lfilter([1 - kept], [1, -kept], values)


def _swings(ticks: int, rng: np.random.Generator) -> Floats:
    kept = np.exp(-TICK_S / _SWING_TAU_S)
    slow = _smooth(rng.standard_normal((len(ELECTRODES_MM), ticks)), _SWING_TAU_S) * np.sqrt((1 + kept) / (1 - kept))
    return _SWING * _spread(_PATCH_MM) @ slow


def _band_maker(samples: int, rng: np.random.Generator, band_hz: tuple[float, float]) -> Callable[[], Floats]:
    return _noise_maker(samples, rng, lambda hz: 1.0 * ((hz >= band_hz[0]) & (hz <= band_hz[1])))


def _noise_maker(samples: int, rng: np.random.Generator, spectrum: Callable[[Floats], Floats]) -> Callable[[], Floats]:
    """Return a function that draws noise with unit variance and the given amplitude spectrum."""
    length = scipy.fft.next_fast_len(samples, real=True)
    shape = spectrum(scipy.fft.rfftfreq(length, 1 / RATE_HZ))
    shape = (shape * length / (2 * np.linalg.norm(shape))).astype(np.float32)
    return lambda: scipy.fft.irfft(shape * rng.standard_normal(2 * len(shape), np.float32).view(np.complex64), length)[
        :samples
    ]
