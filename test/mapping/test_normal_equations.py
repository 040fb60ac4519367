import numpy as np
import pytest

from smlam_ros.mapping import normal_equations as equations
from smlam_ros.models.motion import COUNT


def lattice(side):
    """Return measurements that tie neighbours and the calibration, and the shuffled places."""
    random, size = np.random.default_rng(0), COUNT + side**2
    numbers = random.permutation(side**2).reshape(side, side)
    places = np.empty(side**2, complex)
    places[numbers] = 5e5 + np.arange(side) + 1j * np.arange(side)[:, None]
    grid = np.pad(COUNT + numbers, (0, 1), constant_values=size)  # the border is fixed
    ends = grid[:-1, :-1], grid[1:, :-1], grid[:-1, 1:], numbers % COUNT
    columns = np.stack(ends, 2).reshape(-1, 4)
    noise = random.normal(size=(len(columns), 3, 5))
    return equations.Block(columns, noise[..., :4], noise[..., 4]), size, places


@pytest.mark.parametrize("side", [10, 30, 100], ids=["dense", "sparse", "dissected"])
def test_the_step_leaves_no_gradient(side):
    block, size, places = lattice(side)
    solve, gradient = equations.normal_equations([block], size, lambda: places)
    change = np.append(-solve(gradient), 0.0)
    errors = block.errors + (block.jacobians @ change[block.columns, None])[..., 0]
    left = np.bincount(block.columns.ravel(), (errors[:, None] @ block.jacobians).ravel())
    assert abs(gradient).max() > 1
    assert abs(left[:size]).max() < 1e-6


def test_a_large_graph_is_ordered_so_that_its_factor_stays_sparse(monkeypatch):
    factors, splu = [], equations.splu

    def recorded(matrix, ordering, **options):
        factors.append((ordering, splu(matrix, ordering, **options)))
        return factors[-1][1]

    monkeypatch.setattr(equations, "splu", recorded)
    block, size, places = lattice(100)
    equations.normal_equations([block], size, lambda: places)
    [(ordering, factored)] = factors
    assert ordering == "NATURAL"  # any other would hold up the thread that publishes TF
    assert factored.L.nnz < 50 * size  # row by row, it would be 100 for each variable
