import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, blocks_of, resampled


def length(rows):
    return len(rows) / (blocks_of(rows).max() + 1) / TIMES_IN_A_BLOCK


@pytest.mark.parametrize("memory", [0.3, 0.8, 0.95])
def test_blocks_go_by_the_correlation_time(memory):
    noise = np.random.default_rng(0).normal(size=(50_000, 2))
    rows = np.column_stack(
        [noise[:, 0], np.exp(0.1 * signal.lfilter([1], [1, -memory], noise[:, 1]))]
    )
    assert length(rows) == pytest.approx((1 + memory) / (1 - memory), rel=0.2)


def test_batches_and_calm_spells_are_series_too():
    rng = np.random.default_rng(0)
    batches = rng.normal(size=(400, 1)).repeat(25, axis=0)
    noise = rng.normal(size=batches.shape)
    assert length(batches + noise) == pytest.approx(1 + 24 / 2, rel=0.25)
    assert length(np.exp(batches) * noise) > 5


@given(st.integers(0, 10**6), st.integers(1, 400), st.sampled_from([0.02, 0.5, None]))
def test_independent_rows_are_no_series(seed, count, share):
    rows = np.random.default_rng(seed).random((count, 3))
    assert blocks_of(rows if share is None else 1.0 * (rows < share)) is None


def test_a_sorted_table_is_no_series():
    rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 1000)
    assert blocks_of(rows[np.argsort(-rows[:, 1])]) is None


def test_resampling_keeps_blocks_whole():
    blocks = np.arange(60) // 6
    drawn = resampled(np.arange(60), blocks, np.random.default_rng(0))
    counts = np.bincount(drawn, minlength=60).reshape(10, 6)
    assert (counts == counts[:, :1]).all()
    assert counts.sum() == 60 > np.count_nonzero(counts)


def wander(rng, count, memory):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count))


@pytest.mark.parametrize(
    "record",
    [
        lambda rng: np.column_stack([wander(rng, 4000, 0.9) for _ in range(5)]).ravel(),
        lambda rng: signal.lfilter([1], [1, 0, 0.95], rng.normal(size=20_000)),
        lambda rng: 0.2 * wander(rng, 20_000, 0.99) + rng.normal(size=20_000),
    ],
    ids=["sensors in turn", "vibration", "drift under noise"],
)
def test_blocks_carry_the_error_of_series_whose_neighbours_look_independent(record):
    rng, tails, errors = np.random.default_rng(0), [], []
    for _ in range(40):
        values = record(rng)
        beyond, blocks = values > 0.5 * values.std(), blocks_of(values[:, None])
        tails.append(beyond.mean())
        errors.append(np.linalg.norm(np.bincount(blocks, beyond - beyond.mean())) / len(values))
    # A block's ends cut through a vibration's cycles, which errs on the safe side.
    assert 0.7 < np.median(errors) / np.std(tails) < 1.5


def test_a_column_of_times_does_not_hide_a_series():
    rows = np.column_stack([np.arange(20_000), wander(np.random.default_rng(0), 20_000, 0.9)])
    assert length(rows) == pytest.approx(19, rel=0.25)


@pytest.mark.parametrize("dimension", [2, 5])
def test_a_sobol_sequence_is_no_series(dimension):
    for seed in range(5):
        points = stats.norm.ppf(stats.qmc.Sobol(dimension, seed=seed).random(2**13))
        assert blocks_of(points) is None
        assert blocks_of(np.exp(points).sum(axis=1, keepdims=True)) is None


def test_a_table_in_order_of_distance_from_its_centre_is_no_series():
    rows = np.random.default_rng(0).normal(size=(1000, 6))
    assert blocks_of(rows[np.argsort(np.linalg.norm(rows, axis=1))]) is None
