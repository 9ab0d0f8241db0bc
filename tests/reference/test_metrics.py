import itertools

import numpy as np
import pytest
import scipy.spatial
import scipy.stats
import sklearn.metrics
from hypothesis import given
from hypothesis import strategies as st

from reference import metrics
from reference.decisions import choose_voters, vote
from reference.session import Truth, shuffled_cue_order


@given(st.integers(2, 5), st.integers(0, 999))
def test_class_scores_agree_with_scikit_learn(states, seed):
    rng = np.random.default_rng(seed)
    true, decided = rng.integers(-1, states, 300), rng.integers(0, states, 300)
    counts, labelled = metrics.confusion(true, decided, states), (true[true >= 0], decided[true >= 0])
    np.testing.assert_array_equal(counts, sklearn.metrics.confusion_matrix(*labelled))
    assert metrics.balanced_accuracy(counts) == pytest.approx(sklearn.metrics.balanced_accuracy_score(*labelled))
    assert metrics.f_scores(counts) == pytest.approx(sklearn.metrics.f1_score(*labelled, average=None))


def test_trajectory_scores_agree_with_scipy():
    true, decided = np.random.default_rng(0).standard_normal((2, 50, 3))
    true[:10] = 0
    cosines = [1 - scipy.spatial.distance.cosine(*rows) for rows in zip(true[10:], decided[10:], strict=True)]
    assert metrics.cosine_similarity(true, decided) == pytest.approx(np.mean(cosines))
    assert metrics.correlation(true[:, 0], decided[:, 0]) == pytest.approx(
        scipy.stats.pearsonr(true[:, 0], decided[:, 0])[0]
    )


def test_switch_latency_and_false_activations():
    true = np.array([int(digit) for digit in "00000111111110000011111"])
    said = np.array([int(digit) for digit in "01010010111111111100010"])
    # The first switch is held from its fourth block; the other two are never followed.
    np.testing.assert_allclose(metrics.switch_latencies_s(true, said, 0.1), [0.3, np.nan, np.nan])
    assert metrics.false_activations(true, said) == 2


def test_shuffling_cues_keeps_each_stretch_whole_and_breaks_the_alternation():
    states = np.arange(400) // 4 % 2
    order = shuffled_cue_order([Truth(state) for state in states], np.random.default_rng(0))
    assert sorted(order) == list(range(400))
    assert (np.diff(order.reshape(-1, 4)) == 1).all()
    assert 0.35 < np.mean(np.diff(states[order][::4]) != 0) < 0.65


def test_a_vote_needs_its_threshold():
    ballots = np.array([[1, 1, 2, 0], [1, 0, 2, 0], [0, 0, 1, 0]])
    assert vote(ballots, 2, 3).tolist() == [1, 0, 2, 0]
    assert vote(ballots, 1, 3).tolist() == [1, 1, 2, 0]


def test_the_chosen_voters_are_as_good_as_any_and_leave_out_guessers():
    rng = np.random.default_rng(0)
    true = rng.integers(0, 2, 4000)
    ballots = true ^ (rng.random((5, 4000)) < np.array([0.5, 0.2, 0.2, 0.5, 0.2])[:, None])

    def accuracy(members, needed):
        return np.mean(vote(ballots[list(members)], needed, 2) == true)

    assert choose_voters(ballots, true, 2, keep_all=False) == ([1, 2, 4], 2)
    subsets = [subset for size in range(1, 6) for subset in itertools.combinations(range(5), size)]
    assert accuracy([1, 2, 4], 2) == max(accuracy(subset, needed) for subset in subsets for needed in range(1, 6))
    assert choose_voters(ballots, true, 2, keep_all=True) == ([0, 1, 2, 3, 4], 3)
