"""What `fixed` makes of a firmware's inputs, in the firmware's words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from compile.exports.firmware.inputs import InputFormat
from compile.exports.firmware.parts import FURTHEST_SPREADS, DecoderParts
from compile.kernels import FixedEngine
from compile.readout import OUTPUT_SCALE, encode_target
from compile.words import rounded
from reference.arrays import Bools, Floats, Ints
from reference.engine import Update
from reference.frontend.rates import rule
from reference.frontend.rates.exercise import exercising_counts
from reference.network import ACTOR, TRAJECTORY
from reference.rules import Mode, Outcome, RuleMemory, Rules
from reference.session import UNKNOWN, UNUSABLE, Truth

# These three are as in the header.
SUSPECT = 1
FEEDBACK = 2
NO_LABEL = -1
# Programs index their own tables by the header's five faults, so it has no others.
_FAULTS_IN_C = {rule.PARTLY_SILENT: rule.SILENT, rule.STUCK: rule.SILENT}
_SUSPECT_SHARE = 0.03
_LABELLED_SHARE = 0.05


@dataclass(frozen=True)
class Exchange:
    """Holds the arguments of a block's `corticube_decode` and `corticube_teach`, and the words of its decision."""

    inputs: Ints
    options: int
    decision: Ints
    targets: Ints | None
    state: int
    satisfied: int


def slack(parts: DecoderParts) -> Ints:
    """Return by how much each word of a decision may differ: by one where `fixed` goes on in floating point."""
    states = len(parts.states)
    values = len(parts.trajectory)
    smoothed = int(bool(parts.settings.smoothing_ms))
    return np.repeat([0, smoothed, 0, 1], [1 + bool(states), states, 2 * parts.has_critic + values, values])


class FixedRun:
    """Runs `fixed` from rest as a firmware would run. It learns from any labels it is given, if the readouts can."""

    def __init__(self, parts: DecoderParts, taken: InputFormat) -> None:
        self._parts = parts
        self._taken = taken
        self._frontend = parts.start_frontend()
        self._engine = FixedEngine(parts.network, parts.timing)
        self._rules = Rules(
            parts.settings, parts.targets, parts.timing.block_s, parts.action_amplitude, RuleMemory(), parts.thresholds
        )
        self.altered_blocks = 0  # whose counts the firmware cannot take as they are

    def restart(self) -> None:
        """Return to rest, with the cube as it was exported and the readouts as they have learned."""
        self.close()
        network = replace(self._engine.snapshot(), cube=self._parts.network.cube).at_rest()
        self._engine = FixedEngine(network, self._parts.timing)
        self._rules.memory = RuleMemory()
        self._frontend.restart()

    def on_samples(self, block: Floats, truth: Truth = UNKNOWN, feedback: bool = False) -> Exchange:
        """Decode a block of samples, and return what the firmware would be given and should answer."""
        taken = self._taken
        (features, suspect) = self._frontend.features(block)
        if not taken.counts:
            return self.on_currents(*self._frontend.currents(features, suspect), truth, feedback)
        inputs = taken.of_counts(features[0])
        self.altered_blocks += bool(np.abs(features[0] / taken.step - inputs).max() > (0.01 if taken.whole else 0.51))
        currents_pa, _ = self._frontend.currents(taken.step * inputs[None], suspect)
        return self._decide(inputs, currents_pa, self._frontend.array_fault, truth, feedback)

    def on_currents(self, currents_pa: Floats, suspect: bool, truth: Truth, feedback: bool) -> Exchange:
        """Decode a block of currents, for a firmware that starts at levels, and return the exchange."""
        inputs = self._parts.network.cube.levels_of(currents_pa).ravel()[: self._taken.size]
        return self._decide(inputs, currents_pa, rule.MISSING * suspect, truth, feedback)

    def close(self) -> None:
        self._engine.close()

    def _decide(self, inputs: Ints, currents_pa: Floats, fault: int, truth: Truth, feedback: bool) -> Exchange:
        mode = Mode(supervised=self._parts.learns, feedback=feedback)
        scaling = self._parts.targets
        outcome = self._rules.step(self._engine, self._engine.run_cube(currents_pa), UNUSABLE if fault else truth, mode)
        targets = None
        if truth.trajectory is not None:
            targets = encode_target(Update(scaling.in_spreads(truth.trajectory)))[:-2]
        state, satisfied = (NO_LABEL if label is None else int(label) for label in (truth.state, truth.satisfied))
        options = SUSPECT * (fault == rule.MISSING) | FEEDBACK * feedback
        return Exchange(inputs, int(options), self._words(outcome, fault), targets, state, satisfied)

    def _words(self, outcome: Outcome, fault: int) -> Ints:
        parts = self._parts
        words = [_FAULTS_IN_C.get(fault, fault)]
        if outcome.state is not None:
            words += [outcome.state, *rounded(outcome.scores / OUTPUT_SCALE)]
        if outcome.satisfied is not None:
            words += [outcome.satisfied, outcome.state != outcome.predicted]
        if parts.trajectory:
            outputs = outcome.responses[ACTOR].outputs[TRAJECTORY]
            path = parts.targets.in_own_units(np.clip(outputs, -FURTHEST_SPREADS, FURTHEST_SPREADS))
            words += [*rounded(outputs / OUTPUT_SCALE), *rounded(path / parts.trajectory_steps)]
        return np.array(words, np.int64)


def replay_line(exchange: Exchange, restart: bool = False) -> str:
    """Return a block's exchange as a line of numbers, in the order in which replay.c reads them."""
    labels = [exchange.state, exchange.satisfied, exchange.targets is not None]
    targets = np.empty(0, np.int64) if exchange.targets is None else exchange.targets
    words = np.concatenate([[restart, exchange.options], exchange.inputs, exchange.decision, labels, targets])
    return " ".join(map(str, words.astype(np.int64).tolist())) + "\n"


def replay_head(parts: DecoderParts, blocks: int) -> str:
    """Return the first two lines that replay.c reads: the number of blocks, and each word's `slack`."""
    return f"{blocks}\n{' '.join(map(str, slack(parts)))}\n"


def made_up_vectors(parts: DecoderParts, taken: InputFormat, blocks: int) -> Iterator[str]:
    """Yield the lines of seeded inputs and labels, with a restart. Counts first get more, for faults and for drift."""
    run = FixedRun(parts, taken)
    rng = np.random.default_rng(0)
    counts = None
    suspect = rng.random(blocks) < _SUSPECT_SHARE
    if taken.counts:
        counts, suspect = _made_up_counts(parts, taken, blocks, rng)
    first_usual = len(suspect) - blocks
    yield replay_head(parts, len(suspect))
    for block in range(len(suspect)):
        restart = block == first_usual + blocks // 2
        if restart:
            run.restart()
        # Learning is slow, so few of the follower's many blocks have labels.
        truth = _made_up_truth(parts, rng) if block >= first_usual or rng.random() < _LABELLED_SHARE else UNKNOWN
        feedback = bool(rng.random() < 0.5)
        if counts is None:
            exchange = run.on_currents(_made_up_currents(parts, rng), bool(suspect[block]), truth, feedback)
        else:
            samples = np.zeros((parts.timing.block_samples, taken.size))
            samples[-1] = counts[block]
            samples[-1, 0] = np.nan if suspect[block] else samples[-1, 0]
            exchange = run.on_samples(samples, truth, feedback)
        yield replay_line(exchange, restart)
    run.close()


def _made_up_currents(parts: DecoderParts, rng: np.random.Generator) -> Floats:
    settings = parts.settings.frontend
    timing = parts.timing
    shape = 1 if timing.held_input else timing.block_steps, parts.network.cube.features
    drawn = rng.normal(settings.current_mean_pa, settings.current_spread_pa * rng.choice([1, 1, 5]), shape)
    return np.resize(np.clip(drawn, 0, settings.current_max_pa), (timing.block_steps, shape[1]))


def _made_up_truth(parts: DecoderParts, rng: np.random.Generator) -> Truth:
    known = rng.random(3) < 0.8
    path = parts.targets.in_own_units(rng.normal(size=len(parts.trajectory)))
    return Truth(
        int(rng.integers(len(parts.states))) if parts.states and known[0] else None,
        path if parts.trajectory and known[1] else None,
        bool(rng.integers(2)) if parts.states and known[2] else None,
    )


def _made_up_counts(
    parts: DecoderParts, taken: InputFormat, blocks: int, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Return counts that take every branch of the follower, then so many `blocks` at the usual rates, and the marks."""
    follower = parts.start_frontend().follower
    assert follower
    size = follower.rates.count
    counts, marked = exercising_counts(follower, max(int(taken.highest * taken.step / size), 2))
    usual = rng.poisson(follower.rates.first_mean / 2**rule.MEAN_BITS, (blocks, taken.size))
    marked = np.append(marked, rng.random(blocks) < _SUSPECT_SHARE)
    return taken.step * taken.of_counts(size * np.concatenate([counts, usual])), marked
