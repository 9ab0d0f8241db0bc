"""Made-up counts that take every branch of the rule, close to each of a model's limits.

`verify` and the exported `make check` use them, since a recording seldom holds a fault.
"""

import math

import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.frontend.rates import RateFollower, rule
from reference.frontend.rates.rule import MEAN_BITS, ONE, WINDOWS

_COUNT = 2**MEAN_BITS  # as a mean's word
_COARSE = rule.COARSE >> rule.COUNT_BITS
_CHANCE_SPIKES = rule.MISSED_SPIKES / _COUNT
_DEPTHS = np.append(0, np.geomspace(0.02, 3, 40))  # of a movement, in spreads


def exercising_counts(
    follower: RateFollower, most_count: int = rule.LARGEST_COUNT >> rule.COUNT_BITS
) -> tuple[Ints, Bools]:
    """Return whole counts (blocks, units), and which blocks are marked as faulty. The follower goes through them."""
    script = _Script(follower, most_count)
    script.lose_from_the_start()
    script.rest()
    script.try_limits()
    script.lose_and_regain()
    script.lose_for_long()
    script.change_days()
    return np.concatenate(script.counts), np.concatenate(script.marked)


class _Script:
    """A script suits each part to the state in which the earlier ones have left the follower."""

    def __init__(self, follower: RateFollower, most_count: int) -> None:
        self.follower = follower
        self.limits = follower.rule
        self.most_count = most_count
        self.rng = np.random.default_rng(0)
        self.counts: list[Ints] = []
        self.marked: list[Bools] = []
        self.first_means = self._means()
        self.first_spreads = self._spreads()
        self.busiest_first = np.argsort(-self.first_means, kind="stable")

    def lose_from_the_start(self) -> None:
        """Leave out units that would be a loss if they had been heard before, and then enough to be one anyway."""
        self._move(WINDOWS, self._without_share(1.6 * self.limits.lost_share / ONE))
        self._move(WINDOWS)
        self._move(WINDOWS)

    def try_limits(self) -> None:
        """Give blocks on either side of each limit for silence, bursts and repeats."""
        self._try_silences()
        self._try_bursts()
        self._try_repeats()
        self._finish_epoch()
        self._move(WINDOWS)

    def rest(self) -> None:
        """Give epochs on either side of both limits of a rest, and a jump within a rest."""
        least = self.limits.least_liveliness / ONE
        for share in (0.9, 1.5, 0):
            self._near_a_rest(share)
        every_other = np.arange(len(self.first_means)) % 2
        self._move(WINDOWS, 0.5 + 2.5 * every_other, liveliness=1, noise=0.5 + 2 * every_other)
        for liveliness in (1 + 0.8 * (least - 1), 1.2 * least):
            self._play(self._movement(self._means(), self._spreads(), liveliness))
        self._move(WINDOWS, liveliness=math.inf)
        self._move(WINDOWS)

    def lose_and_regain(self) -> None:
        """Lose ever more units, first while the others slow down, and have most of them come back slowly."""
        some = self._without_share(1.7 * self.limits.lost_share / ONE)
        for level in (0.42, 0.6):  # at which they are weak, and then present
            means = np.maximum(some, level) * self._means()
            self._play(self._movement(means, means / 2, 1)[: rule.TELLING_WINDOWS * self.limits.window_blocks])
            self._move(2, some)
            self._finish_epoch()
        half = self._without_share(0.5)
        self._move(2, 0.42 * half)
        self._move(3)
        for share in np.linspace(0.5, 2.5, WINDOWS) * self.limits.lost_share / ONE:
            self._move(1, self._without_share(share))
        self._move(3, half)
        self._move(2, 0.3 * half)
        self._play(self._movement(half * self.first_means, half * self.first_spreads, 1)[:2], marked=True)
        stay_away = np.ones(len(half))
        stay_away[self.busiest_first[0]] = 0
        for level in (0.15, 0.15, 0.4, 0.4):
            self._move(1, np.maximum(half, level) * stay_away)
        self._finish_epoch(stay_away)
        self._move(WINDOWS // 2, stay_away)
        self._finish_epoch()

    def lose_for_long(self) -> None:
        """Lose half of the spikes until that is no longer flagged, while two of those units fire on and off."""
        self._near_a_rest(0.9)
        half = self._without_share(0.5)
        ranks = np.argsort(self.busiest_first)
        for _ in range(rule.MOST_LOSS_EPOCHS + 1):
            self._move(2, np.maximum(half, ranks < 2))
            self._move(2, np.maximum(half, ranks < 1))
            self._move(WINDOWS - 4, half)
        self._move(WINDOWS)

    def change_days(self) -> None:
        """Go to rates far below and far above the calibration's, while one unit is silent and another is wild."""
        self._move(WINDOWS)
        alive = np.ones(len(self.first_means))
        alive[self.busiest_first[0]] = 0
        for scale in (1, 1, 0.6, 0.35, 0.35):
            self._move(WINDOWS, scale * alive)
        stray = self._movement(0.35 * alive * self.first_means, 0.35 * self.first_spreads, None)
        stray[0, self.busiest_first[0]] = 1
        self._play(stray)
        self._try_silences()
        self._finish_epoch(0.35)
        for scale in (1.3, 3, 6):
            self._move(WINDOWS, scale, noise=math.sqrt(scale))
        self._try_silences()
        self._finish_epoch(6)
        wild = self._movement(self.first_means, self.first_spreads, 1)
        wild[::2, self.busiest_first[-1]] = min(self._usual() * self.limits.burst_ratio / ONE / 2, self.most_count)
        self._play(wild)
        self._play(wild[: self.limits.window_blocks])

    def _near_a_rest(self, share: float) -> None:
        """Play an epoch with this share of the liveliness beyond a rest's that it takes to be followed."""
        self._move(WINDOWS, liveliness=1 + share * (self._array(rule.LIVELINESS) / ONE - 1) / 2)

    def _try_silences(self) -> None:
        usual = self._usual()
        long_enough = max(self.limits.quiet_blocks, math.ceil(_CHANCE_SPIKES / usual)) + 1
        most_quiet = math.ceil(usual * self.limits.quiet_ratio / ONE) - 1
        for total in (most_quiet + 1, most_quiet, 0):
            self._play([self._scattered(total) for _ in range(long_enough)])
            self._play([self._scattered(round(usual))])

    def _try_bursts(self) -> None:
        units = len(self.first_means)
        most_high = math.ceil(2 * units / 3)
        for more in (0, 1):
            self._between_sound_blocks(self._in_coarse_steps(self._many() + more, _COARSE))
            self._between_sound_blocks(self._in_coarse_steps(self._many() + 1, _COARSE - more))
            self._between_sound_blocks(self._widespread(2 * self._many() + _CHANCE_SPIKES / 2 + more, units // 3 + 1))
            self._between_sound_blocks(self._widespread(self._many() + _CHANCE_SPIKES / 2 + more, most_high))
            self._between_sound_blocks(self._widespread(self._many() + _CHANCE_SPIKES, most_high - more))
        burst = [self._scattered(round(3 * self._many() + _CHANCE_SPIKES)) for _ in range(self.limits.far_blocks + 1)]
        self._play([burst[0], np.zeros(units), *burst[1:], self._scattered(round(self._usual())), burst[0]])

    def _try_repeats(self) -> None:
        """Repeat a block in which many units fired, and one in which four did."""
        few = np.zeros(len(self.first_means))
        few[self.busiest_first[:4]] = math.ceil(self._usual() / 4)
        self._play([np.ceil(self._means())] * (self.limits.stuck_blocks + 2))
        self._play([few] * (self.limits.stuck_blocks + rule.REPEATED_COUNTS // 4 + 1))

    def _between_sound_blocks(self, block: Floats) -> None:
        self._play([block, self._scattered(round(self._usual()))])

    def _scattered(self, total: int) -> Floats:
        shares = self.first_means + 1e-9
        return self.rng.multinomial(max(total, 0), shares / shares.sum()).astype(float)

    def _in_coarse_steps(self, total: float, least: int) -> Floats:
        """Return a block whose smallest count, but for zeros, is `least`."""
        block = np.zeros(len(self.first_means))
        block[0] = least
        return self._filled_up(block, total, np.arange(1, 2 + int(total) // self.most_count) % len(block))

    def _widespread(self, total: float, high_units: int) -> Floats:
        """Return a block in which so many units are just high, and a few others just not."""
        highest_usual = np.floor(self._means() + 2 * self._spreads())
        order = np.argsort(highest_usual, kind="stable")
        block = np.zeros(len(order))
        block[order[-1]] = 1
        block[order[: high_units + 1]] = highest_usual[order[: high_units + 1]]
        block[order[:high_units]] += 1
        return self._filled_up(block, total, order[: min(high_units, 1 + int(total) // (self.most_count // 2))])

    def _filled_up(self, block: Floats, total: float, units: Ints) -> Floats:
        share, rest = divmod(max(int(total - block.sum()), 0), len(units))
        block[units] += share
        block[units[0]] += rest
        return block

    def _without_share(self, share: float) -> Floats:
        """Return 0 for the busiest units that give this share of the spikes, and 1 for the others."""
        means = self.first_means[self.busiest_first]
        scales = np.ones(len(means))
        scales[self.busiest_first[np.cumsum(means) - means / 2 < share * means.sum()]] = 0
        return scales

    def _finish_epoch(self, scales: Floats | float = 1.0) -> None:
        left = WINDOWS * self.limits.window_blocks - self._array(rule.BLOCKS)
        self._play(self._movement(scales * self.first_means, np.sqrt(scales) * self.first_spreads, None)[:left])

    def _move(
        self, windows: int, scales: Floats | float = 1.0, liveliness: float | None = None, noise: Floats | float = 1.0
    ) -> None:
        """Play so many windows at the calibration's rates times the `scales`."""
        spreads = np.minimum(scales, 1) * noise * self.first_spreads
        self._play(
            self._movement(scales * self.first_means, spreads, liveliness)[: windows * self.limits.window_blocks]
        )

    def _movement(self, means: Floats, spreads: Floats, liveliness: float | None) -> Floats:
        """Return an epoch whose liveliness is nearest to that given, or else a little over the usual one."""
        wanted = min(liveliness or 1.2 * max(self.follower.rates.liveliness / ONE, 2), 1e3)
        shape = WINDOWS, self.limits.window_blocks, len(means)
        signs = (-1.0) ** (np.arange(WINDOWS)[:, None, None] + np.arange(len(means)))
        # No unit pauses by chance, and none gets a higher mean from the floor at zero.
        noise = np.minimum(spreads, means) * self.rng.uniform(-1, 1, shape)
        dither = self.rng.random(shape)
        gains = 1 / self._spreads() * self.follower.rates.spread
        nearest = np.zeros(shape)
        least_miss = math.inf
        for depth in _DEPTHS:
            levels = means + signs * np.minimum(depth * spreads, 0.8 * means)
            epoch = np.floor(np.maximum(levels + noise * levels / np.maximum(means, 1e-9) / max(depth, 1), 0) + dither)
            between = (epoch * gains).mean(axis=1).var(axis=0, ddof=1).sum()
            within = (epoch * gains).var(axis=1, ddof=1).mean(axis=0).sum()
            found = shape[1] * between / max(within, 1)
            if abs(found - wanted) < least_miss:
                nearest, least_miss = epoch, abs(found - wanted)
            if found > wanted:
                break
        return nearest.reshape(-1, len(means))

    def _play(self, blocks: Floats | list[Floats], marked: bool = False) -> None:
        counts = np.minimum(blocks, self.most_count)
        self.follower.step(counts * self.follower.rates.count, marked)
        self.counts.append(counts.astype(np.int64))
        self.marked.append(np.full(len(counts), marked))

    def _array(self, word: int) -> int:
        return int(self.follower.snapshot().array[word])

    def _means(self) -> Floats:
        return self.follower.snapshot().units[rule.MEAN] / _COUNT

    def _spreads(self) -> Floats:
        return self.follower.rates.spread * ONE / self.follower.snapshot().units[rule.GAIN] / _COUNT

    def _usual(self) -> float:
        """Return the spikes in a block against which silence and bursts are held."""
        calibrated = self.limits.calibrated_total
        return max(float(np.clip(self._array(rule.USUAL), calibrated // 2, 4 * calibrated)), 1) / _COUNT

    def _many(self) -> float:
        return self._usual() * self.limits.burst_ratio / ONE
