"""Where a firmware starts, and the constants that take it from there to the cube's levels."""

import itertools
from dataclasses import dataclass

import numpy as np

from compile.exports.c_text import Constants, narrowest
from compile.exports.firmware.parts import DecoderParts
from compile.words import rounded
from reference.arrays import Floats, Ints
from reference.frontend.kinds import transform_of
from reference.frontend.rates import RateFollower, rule
from reference.frontend.stage import score, to_currents

_BYTE_MAX, _SHORT_MAX = 2**8 - 1, 2**16 - 1
_WORD = 1 << rule.COUNT_BITS  # of one count
# Together these two keep an input's word within 64 bits.
_WORD_GAIN_BITS = 40
_LEAST_COUNT = 0.25
_BYTE_SPREADS = 16  # counts are bytes if these hold so many spreads above every unit's mean
_TABULATED_ROWS = 256
_SHARED_CONSTANTS = (
    *("COUNT_BITS", "MEAN_BITS", "GAIN_BITS", "WINDOWS", "LARGEST_COUNT"),
    *("LEAST_SPREAD", "LEAST_GAIN", "MOST_GAIN", "LARGEST_STEP", "DEEPEST_DEBT"),
    *("MISSED_SPIKES", "COARSE", "REPEATED_COUNTS"),
    *("UNHEARD", "WEAK", "PRESENT", "RETURNED", "LOST", "GONE"),
    *("OVERDUE_SPIKES", "MOST_SILENT_WINDOWS", "TELLING_WINDOWS", "FEWEST_LOST_UNITS", "RETURN_SHARE"),
    *("ABSENT_SPIKES", "MOST_LOSS_EPOCHS"),
)


@dataclass(frozen=True)
class InputFormat:
    """Describes the integers that a firmware takes in each block."""

    size: int  # of a block
    lowest: int
    highest: int
    description: str
    counts: bool = False  # or else the levels of a front end that stays outside
    step: float = 1.0  # in the signal's own numbers
    whole: bool = True  # the signal is expected in whole steps

    def of_counts(self, counts: Floats) -> Ints:
        """Return the firmware's inputs for these counts, rounded to whole steps and clipped to its range."""
        return np.clip(np.floor(counts * (1 / self.step) + 0.5), self.lowest, self.highest).astype(np.int64)


def input_format(parts: DecoderParts) -> InputFormat:
    """Return what the firmware takes: counts if its front end can run in integers, and otherwise levels."""
    follower = parts.start_frontend().follower
    if not (cause := _why_not_counts(parts, follower)):
        assert follower
        return _counts_format(parts, follower)
    cube = parts.network.cube
    rows = 1 if parts.timing.held_input else parts.timing.block_steps
    per_step = "" if rows == 1 else f", for each of a block's {rows} steps"
    lowest, highest = _level_range(parts)
    description = f"It starts at the levels of the front end's {cube.features} features{per_step}, since {cause}."
    return InputFormat(rows * cube.features, int(lowest.min()), max(int(highest.max()), _BYTE_MAX + 1), description)


def _why_not_counts(parts: DecoderParts, follower: RateFollower | None) -> str | None:
    settings = parts.settings.frontend
    if transform_of(settings).in_volts:
        return f"the front end {settings.kind} computes in floating point"
    if settings.recentre_s:
        return "frontend.recentre_s computes in floating point"
    if follower and (follower.follows or follower.rates.whole):
        return None
    if follower and not parts.frontend.rates and follower.rates.count >= _LEAST_COUNT:
        return None  # an older model file, which does not say what its counts were
    return "it was not trained on whole counts"


def _counts_format(parts: DecoderParts, follower: RateFollower) -> InputFormat:
    rates = follower.rates
    size = len(parts.channels)
    if not parts.frontend.rates:
        return InputFormat(size, 0, _SHORT_MAX, f"It starts at the whole counts of {size} units in a block.", True)
    if not rates.whole:
        step = rates.count / _WORD
        description = f"It starts at the sums of {size} channels over a block, in steps of {step:.6g}."
        return InputFormat(size, 0, rule.LARGEST_COUNT, description, True, step, whole=False)
    means, gains = follower.snapshot().means_and_gains
    usual = np.maximum(means + _BYTE_SPREADS * rates.spread * rule.ONE // gains, rates.mean).max() >> rule.MEAN_BITS
    small = usual < _BYTE_MAX and _BYTE_MAX * rule.WINDOWS * follower.rule.window_blocks <= _SHORT_MAX
    highest = _BYTE_MAX if small else rule.LARGEST_COUNT // _WORD
    description = f"It starts at the spike counts of {size} units in a block, each up to {highest:,}."
    if rates.count != 1:
        description += f" One spike was {rates.count:g} in the training data."
    return InputFormat(size, 0, highest, description, True, rates.count)


def _level_range(parts: DecoderParts) -> tuple[Ints, Ints]:
    cube = parts.network.cube
    if cube.levels:
        return cube.levels.lowest, cube.levels.highest
    return np.zeros(cube.features, int), np.full(cube.features, cube.input_max)


def add_inputs(c: Constants, parts: DecoderParts, taken: InputFormat) -> Ints:
    """Add the constants that lead from the input to the cube's levels. Return the levels for which C sends nothing."""
    if not taken.counts:
        for name, levels in zip(("lowest_levels", "highest_levels"), _level_range(parts), strict=True):
            c.array(name, levels)
        return np.zeros(parts.network.cube.features, int)
    follower = parts.start_frontend().follower
    assert follower
    add_follower(c, follower, taken)
    step = follower.rates.count / (1 << follower.rule.output_bits) if follower.follows else taken.step
    levels = _tabulate(parts, step, _SHORT_MAX * _WORD if follower.follows else taken.highest)
    usual_steps = follower.rates.mean * (follower.rates.count / step) // 2**rule.MEAN_BITS  # a Poisson count's mode
    return add_level_table(c, levels, follower.rates.mean, usual_steps.astype(np.int64))


def add_follower(c: Constants, follower: RateFollower, taken: InputFormat) -> None:
    """Add the constants with which the C follows each unit's rate."""
    rates = follower.rates
    (means, gains) = follower.snapshot().means_and_gains
    c.define(**{name: getattr(rule, name) for name in _SHARED_CONSTANTS})
    c.define(FINGERPRINT_FACTOR=f"UINT32_C({rule.FINGERPRINT_FACTOR})")
    c.define(**{name.upper(): value for name, value in follower.rule._asdict().items()})
    c.define(FOLLOWS=follower.follows, FIRST_LIVELINESS=rates.liveliness)
    gain = int(rounded(taken.step * _WORD / rates.count * 2**_WORD_GAIN_BITS))
    c.define(WORD_GAIN=f"INT64_C({gain})", WORD_GAIN_BITS=_WORD_GAIN_BITS)
    c.array("trained_spreads", rates.spread, np.int32)
    # A model of one recording starts from its trained rates, which then need no second table.
    starts_as_trained = np.array_equal(means, rates.mean) and bool(np.all(gains == rule.ONE))
    c.define(STARTS_AS_TRAINED=starts_as_trained)
    if not starts_as_trained:
        c.array("first_means", means, np.int32)
        c.array("first_gains", gains, np.uint16)


def _tabulate(parts: DecoderParts, step: float, most_steps: int) -> Ints:
    """Return the levels (steps, units) of ever larger counts, until none rises any more.

    They are worked out by the front end's own floating-point code.
    """
    settings = parts.settings.frontend
    frontend = parts.frontend
    cube = parts.network.cube

    def levels(steps: Ints) -> Ints:
        counts = np.repeat(step * steps[:, None], cube.features, axis=1)
        score(counts, frontend.centre, frontend.spread, np.zeros(cube.features), counts)
        to_currents(counts, settings.current_mean_pa, settings.current_spread_pa, settings.current_max_pa)
        return cube.levels_of(counts).astype(np.int16)

    last = levels(np.array([most_steps]))[0]
    rows = []
    for start in itertools.count(0, _TABULATED_ROWS):
        rows.append(levels(np.minimum(start + np.arange(_TABULATED_ROWS), most_steps)))
        if np.array_equal(rows[-1][-1], last):
            break
    return np.concatenate(rows)


def add_level_table(c: Constants, levels: Ints, trained_means: Ints, usual_steps: Ints) -> Ints:
    """Add the table from counts to levels, and return each unit's usual level.

    Two units share entries where those of one are the first of the other's.
    """
    tops = (levels == levels[-1]).argmax(axis=0)
    usual_steps = np.minimum(usual_steps, tops)
    usual = levels[usual_steps, np.arange(len(tops))]
    table = list[int]()
    starts = np.zeros(len(tops), int)
    start_of = dict[bytes, int]()
    for unit in np.argsort(-tops, kind="stable"):
        own = levels[: tops[unit] + 1, unit] - usual[unit]
        found = next((start for longer, start in start_of.items() if longer.startswith(own.tobytes())), None)
        if found is None:
            found = start_of[own.tobytes()] = len(table)
            table += own.tolist()
        starts[unit] = found
    place = narrowest(0, max(len(table), _SHORT_MAX))
    steps = narrowest(0, tops.max())
    c.define(LEVEL_PLACE_TYPE=f"{place}_t", STEPS_TYPE=f"{steps}_t")
    c.array("level_table", np.array(table))
    rows = np.column_stack([trained_means, starts, tops, usual_steps])
    c.table("unit_constants", 4 + place.itemsize + 2 * steps.itemsize, "units_constants", rows)
    return usual.astype(np.int64)
