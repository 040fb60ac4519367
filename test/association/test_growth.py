"""The search for the likeliest set of pairs."""

import numpy as np

from smlam_ros.association.growth import Pairs, best_pairs


def test_a_closed_loop_is_not_opened_because_newer_pairs_fill_the_search():
    """Eight pairs agree on a drift of 3 m. A decoy says that there was none."""
    loop, newer = 8, 90
    errors = np.zeros((count := loop + 1 + newer, 2))
    errors[:loop, 0] = 3.0
    drift = np.outer(*[np.arange(count) <= loop] * 2) * 2.0**2
    covariance = np.kron(drift + 0.1**2 * np.eye(count), np.eye(2))
    pairs = Pairs(count + np.arange(count), np.arange(count), errors, covariance, np.zeros(count))
    apart, standing = np.zeros((2 * count, 2 * count), bool), np.arange(count) < loop

    assert not best_pairs(pairs, apart)[:loop].any()
    chosen = best_pairs(pairs, apart, standing=standing)
    assert np.array_equal(chosen, np.arange(count) != loop)


def test_standing_pairs_give_way_to_a_better_rival():
    errors = np.zeros((count := 12, 2))
    errors[:4, 0] = 3.0
    covariance = np.kron(2.0**2 + 0.1**2 * np.eye(count), np.eye(2))
    pairs = Pairs(count + np.arange(count), np.arange(count), errors, covariance, np.zeros(count))
    apart, standing = np.zeros((2 * count, 2 * count), bool), np.arange(count) < 4
    assert np.array_equal(best_pairs(pairs, apart, standing=standing), ~standing)
