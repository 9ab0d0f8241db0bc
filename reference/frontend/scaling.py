"""From features to currents. Both kernels write in place, to arrays shaped (samples, inputs)."""

import numba

from reference.arrays import Floats


@numba.njit(cache=True, error_model="numpy")
def score(features: Floats, centre: Floats, spread: Floats, drift: Floats, scores: Floats) -> None:
    assert features.shape[1] == len(centre) == len(spread) == len(drift)
    for row in range(len(features)):
        for i in range(len(centre)):
            scores[row, i] = (features[row, i] - centre[i]) / spread[i] - drift[i]


@numba.njit(cache=True)
def to_currents(scores: Floats, mean_pa: float, spread_pa: float, max_pa: float) -> None:
    for row in range(len(scores)):
        for i in range(scores.shape[1]):
            current = mean_pa + spread_pa * scores[row, i]
            current = 0.0 if current < 0 else current
            scores[row, i] = max_pa if current > max_pa else current
