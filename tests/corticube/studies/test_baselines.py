"""Each baseline against an independent oracle, or on a problem whose answer is known."""

import numpy as np
import pytest
import scipy
from helpers import RATE_HZ, cued, modulated, toy_recording
from sklearn.cross_decomposition import PLSRegression

import corticube
from corticube.data.recording import contents_of
from corticube.studies.baselines import npls
from corticube.studies.baselines.features import CovarianceRows, MorletRows, windows_of
from corticube.studies.catalogue import METHODS
from corticube.studies.task import make_task
from corticube.training.wiener import Windows
from reference.settings import make_settings

NETWORKS = [
    pytest.param(name, marks=[pytest.mark.long, pytest.mark.timeout(600)])
    for name in ("mlp", "cnn-lstm", "lstm", "lstm-transfer")
]
PLAIN = {"input": "morlet", "reference": "none"}
SETTINGS = make_settings({"reservoir.size": 40, "readout.ridge": 3, "frontend.reference": "none"})


def trained_on(task, name):
    choice = METHODS[name].choices(task, 1)[0]
    return METHODS[name].train(task, task.training, {key: PLAIN.get(key, value) for key, value in choice.items()})


def steered(seed):
    """A direction, held for 3 s, with each axis on two channels."""
    rng = np.random.default_rng(seed)
    direction = rng.standard_normal((3, 40))
    direction = np.repeat(direction / np.linalg.norm(direction, axis=0), 3 * int(RATE_HZ), axis=1)
    tracks = {f"trajectory_hand_{axis}": values for axis, values in zip("xyz", direction, strict=True)}
    return modulated(rng, np.repeat(direction, 2, axis=0), tracks=tracks)


def settled(labels):
    """The blocks whose whole last second has one label."""
    return np.array([index >= 12 and (labels[index - 12 : index] == row).all() for index, row in enumerate(labels)])


@pytest.mark.parametrize("name", ["fixed", "float", "lda", "fbcsp", "riemann", "npls", "wiener", *NETWORKS])
def test_a_planted_rhythm_is_decoded_causally_and_alike_block_by_block(name):
    task = make_task([cued(1), cued(2)], [cued(3)], SETTINGS)
    trained, labels, (part,) = trained_on(task, name), task.labels(task.testing), task.testing
    outputs, step = trained.run(part), trained.stepper()
    assert task.goal.score(labels[settled(labels)], outputs[settled(labels)]) > 0.97
    # The stepper has not seen the later blocks, so equality also shows that `run` does not look ahead.
    stepped = [step(block) for block in part.excerpt(0, 40).session.blocks()]
    np.testing.assert_allclose(stepped, outputs[:40], atol=1e-4)


@pytest.mark.parametrize("name", ["fixed", "ridge", "riemann", "npls", *NETWORKS])
def test_a_planted_direction_is_decoded(name):
    task = make_task([steered(1), steered(2)], [steered(3)], SETTINGS)
    labels, outputs = task.labels(task.testing), trained_on(task, name).run(task.testing[0])
    assert task.goal.metric == "cosine_similarity"
    assert task.goal.score(labels[settled(labels)], outputs[settled(labels)]) > 0.85


def test_only_the_tangent_space_sees_a_change_in_correlation_alone():
    def coupled(seed):
        rng, second = np.random.default_rng(seed), np.arange(int(60 * RATE_HZ)) // int(RATE_HZ)
        state, samples = rng.integers(0, 2, 20)[second // 3], rng.standard_normal((3, len(second)))
        samples[1] = 0.6 * samples[1] + 0.8 * (2 * state - 1) * samples[0]
        return corticube.Recording(samples, RATE_HZ, labels=state)

    task = make_task([coupled(1)], [coupled(2)], SETTINGS)
    labels = task.labels(task.testing)
    riemann, lda = (trained_on(task, name).run(task.testing[0])[settled(labels)] for name in ("riemann", "lda"))
    assert task.goal.score(labels[settled(labels)], riemann) > 0.98
    assert task.goal.score(labels[settled(labels)], lda) < 0.7


@pytest.mark.parametrize(("recentre_s", "follows"), [(0, False), (30, True)])
def test_filter_bank_csp_is_recentred_when_our_decoder_is(recentre_s, follows):
    later = cued(3)
    louder = corticube.Recording(
        3 * contents_of(later).read(range(6), 0, later.sample_count), RATE_HZ, events=later.events
    )
    task = make_task([cued(1)], [louder], make_settings({"frontend.recentre_s": recentre_s}))
    labels, outputs = task.labels(task.testing), trained_on(task, "fbcsp").run(task.testing[0])
    assert (task.goal.score(labels[settled(labels)], outputs[settled(labels)]) > 0.85) == follows


def test_the_tensor_has_the_published_shape_and_reads_a_sines_amplitude():
    time_s, samples = np.arange(5856) / 585.6, 1e-3 * np.random.default_rng(0).standard_normal((64, 5856))
    samples[7] += 3 * np.sin(2 * np.pi * 40 * time_s)
    task = make_task([corticube.Recording(samples, 585.6, events=[(0, 5, "a"), (5, 5, "b")])], [], SETTINGS)
    tensor = windows_of(task, task.training, MorletRows("none", log=False), 10)[0].array()[-1]
    assert tensor.T.swapaxes(0, 1).shape == (64, 15, 10)
    assert tensor[:, 7, 3] == pytest.approx(3, rel=0.01)
    assert np.delete(tensor, 7, axis=1).max() < 0.01


def test_covariances_equal_those_of_the_signal_filtered_whole():
    recording = toy_recording(1)
    task, samples = make_task([recording], [], SETTINGS), contents_of(recording).read(range(8), 0, 2000)
    filtered = scipy.signal.lfilter(*scipy.signal.butter(2, (8, 30), "bandpass", fs=RATE_HZ), samples)[:, -200:]
    window = windows_of(task, task.training, CovarianceRows((8, 30)), 10)[0].array()[99]
    np.testing.assert_allclose(window.mean(axis=0), filtered @ filtered.T / 200, atol=1e-15)


def test_npls_on_vectors_is_scikit_learns_pls():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((200, 12)) @ rng.standard_normal((12, 12)) + 5
    labels = inputs @ rng.standard_normal((12, 3)) + rng.standard_normal((200, 3))
    coefficients, intercepts = npls.fit_factors(Windows(inputs, np.arange(200), 1), labels, np.ones(200), 6)
    for factors in range(1, 7):
        expected = PLSRegression(factors, scale=False, tol=1e-20, max_iter=5000).fit(inputs, labels).predict(inputs)
        np.testing.assert_allclose(inputs @ coefficients[factors - 1] + intercepts[factors - 1], expected, atol=1e-5)


def test_npls_finds_a_planted_outer_product_with_few_factors():
    rng = np.random.default_rng(1)
    windows = Windows(rng.standard_normal((1504, 6, 4)), np.arange(4, 1504), 5)
    planted = np.einsum("t,c,f->tcf", *(rng.standard_normal(size) for size in (5, 6, 4))).ravel()
    clean = windows.array().reshape(1500, -1) @ planted
    labels = (clean + clean.std() * rng.standard_normal(1500))[:, None]
    coefficients, _, factors = npls.rew_npls(windows, labels, np.ones(1500), chunk=150, forgetting=1.0, most=20)
    assert factors <= 3
    assert np.corrcoef(coefficients[:, 0], planted)[0, 1] > 0.99


def test_forgetting_weighs_chunks_as_repeating_them_would():
    rng = np.random.default_rng(2)
    rows, labels = rng.standard_normal((61, 3, 2)), rng.standard_normal((60, 2))
    windows = Windows(rows, np.arange(1, 61), 2)
    coefficients, intercept, factors = npls.rew_npls(windows, labels, np.ones(60), chunk=20, forgetting=0.5, most=4)
    repeated = np.repeat(np.arange(60), np.repeat([1, 2, 4], 20))
    design, expected = windows[repeated].array().reshape(140, -1), labels[repeated]
    # The textbook form, with its covariances, for as many factors.
    design, mean, label_mean = design - design.mean(axis=0), design.mean(axis=0), expected.mean(axis=0)
    covariance, cross, found, earlier = design.T @ design, design.T @ (expected - label_mean), 0, []
    for _ in range(factors):
        direction = np.einsum("t,c,f->tcf", *npls.rank_one(cross.reshape(2, 3, 2, 2))[:3]).ravel()
        rotation = direction - sum((loading @ direction) * other for loading, other in earlier)
        variance = rotation @ covariance @ rotation
        loading, response = covariance @ rotation / variance, rotation @ cross / variance
        cross, found = cross - variance * np.outer(loading, response), found + np.outer(rotation, response)
        earlier.append((loading, rotation))
    np.testing.assert_allclose(coefficients, found, atol=1e-8)
    np.testing.assert_allclose(intercept, label_mean - mean @ found, atol=1e-8)


@pytest.mark.long
def test_the_networks_have_the_published_shapes():
    import torch

    from corticube.studies.baselines import networks

    network, shapes = networks.CnnLstm(networks.implant_grids(64, None), 15, 3, 0.5), []
    for layer in (network.convolutions[0], network.convolutions[4]):
        layer.register_forward_hook(lambda *seen: shapes.append(tuple(seen[2].shape[1:])))
    assert network(torch.zeros(2, 10, 64, 15)).shape == (2, 10, 3)
    assert shapes == [(32, 6, 4), (64, 4, 2)]
    dense = [tuple(each.shape) for each in networks.Mlp(9600, 3, 0.5).parameters() if each.ndim == 2]
    assert dense == [(50, 9600), (50, 50), (3, 50)]


@pytest.mark.long
def test_grids_follow_the_electrodes_whatever_the_channel_order():
    from corticube.studies.baselines import networks
    from reference.layout import wimagine_grids

    order = np.random.default_rng(0).permutation(64)
    assert order[networks.implant_grids(64, wimagine_grids()[order])].ravel().tolist() == list(range(64))


@pytest.mark.long
def test_transfer_keeps_the_first_lstm_and_follows_a_new_days_polarity():
    import torch

    from corticube.studies.baselines import networks
    from corticube.studies.task import Goal

    rng, goal = np.random.default_rng(0), Goal("state", ("rest", "intent"))
    states = rng.integers(0, 2, 600)
    rows = (rng.standard_normal((600, 5, 2)) + (2 * states - 1)[:, None, None]).astype(np.float32)
    windows, labels = Windows(rows, np.arange(600), 1), np.eye(2)[states]
    torch.manual_seed(0)
    first = networks.PacketLstm(2, 2)
    networks.descend(first, windows, labels, goal, 1e-3)
    second = first.transferred()
    networks.descend(second, windows, 1 - labels, goal, 1e-3)
    assert goal.score(labels, networks.predict(first, windows.array())) > 0.97
    assert goal.score(1 - labels, networks.predict(second, windows.array())) > 0.97
    assert all(map(torch.equal, first.layers[0].parameters(), second.layers[0].parameters()))
