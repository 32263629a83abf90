"""Linear restrictions on loadings whose columns have length one."""

import numpy as np
import scipy

from ..estimators.steps.records import CPEstimate
from ..numerics.linalg import leading_space
from ..numerics.types import FloatArray
from .bootstrap import stacked, unstacked
from .parameters import Parameters

_FIXED = (
    "The restriction is fixed by the normalisation, since each loading column has length one, and "
    "so it cannot be tested. Restrict contrasts of the loadings, or single entries."
)
_IMPOSSIBLE = (
    "The restriction asks for a loading column whose length is not one, which the normalisation "
    "rules out. Scale the values to length one."
)


def _movable(rows: FloatArray, estimate: CPEstimate) -> FloatArray:
    """Restrictions less their parts along which the loadings cannot move."""
    parts = []
    for part, side, rank in zip(
        unstacked(rows, estimate), estimate.loadings, estimate.axis_ranks, strict=True
    ):
        fixed = side * (part * side).sum(-2, keepdims=True)
        if rank < min(side.shape):  # nor can a side gain rank
            left, right = leading_space(side, rank), leading_space(side.T, rank)
            outside = part - left @ (left.T @ part)
            fixed = fixed + outside - outside @ right @ right.T
        parts.append(part - fixed)
    return stacked(parts)


def testable(
    rows: FloatArray, values: FloatArray, parameters: Parameters, estimate: CPEstimate
) -> FloatArray:
    """Mixes (df, m) of the restrictions `rows` x = `values` that the normalisation leaves free."""
    used = np.asarray(rows.any(0))
    errors = np.where(used, parameters.errors(), np.nan_to_num(parameters.errors()))
    if not used.any() or np.isnan(errors).any():
        raise ValueError("The restriction names no loading that has a standard error.")
    left, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    rank = int((sizes > 1e-10 * sizes[0]).sum())
    mixes, basis = (left[:, :rank] / sizes[:rank]).T, basis[:rank]
    if not np.allclose(left[:, :rank] @ (left[:, :rank].T @ values), values):
        raise ValueError("The restrictions contradict each other.")
    # A direction that is closer to a fixed one than the loadings' own error is as good as fixed.
    level = 1e-7
    nearest = parameters.values - basis.T @ (mixes @ (rows @ parameters.values - values))
    columns = (unstacked(x, estimate) for x in (used, errors, nearest, basis))
    for side, named, spread, closest, part in zip(estimate.loadings, *columns, strict=True):
        angles = np.linalg.norm(spread, axis=0) * named.any(0)
        level = max(level, min(angles.max(), 0.3))
        pinned = ((part * side).sum(-2) ** 2).sum(0) > 1 - np.minimum(angles, 0.3) ** 2 - 1e-9
        if (pinned & (np.abs(np.linalg.norm(closest, axis=0) - 1) > 0.1)).any():
            raise ValueError(_IMPOSSIBLE)
    turn, shares, _ = np.linalg.svd(_movable(basis, estimate), full_matrices=False)
    if not (shares > level).any():
        raise ValueError(_FIXED)
    return turn[:, shares > level].T @ mixes


def statistic(rows: FloatArray, values: FloatArray, parameters: Parameters) -> float:
    """Wald's, for independent restrictions."""
    replicates, used = len(parameters.replicates), rows.any(0)
    if replicates < 2 * len(rows):
        raise ValueError(
            f"{len(rows)} restrictions need at least {2 * len(rows)} bootstrap replicates, but the "
            f"fit has {replicates}. Raise reps in cov_kwds."
        )
    misses = rows @ parameters.values - values
    drawn = parameters.replicates[:, used] @ rows[:, used].T
    return float(misses @ np.linalg.solve(np.atleast_2d(np.cov(drawn.T)), misses))


def covariance_noise(factors: FloatArray, block_length: int, replicates: int) -> float:
    """The relative variance of a bootstrap covariance: one over its degrees of freedom.

    It is the Bartlett kernel's, raised because blocks count by their factors' (n, d) squares.
    """
    n, squares = len(factors), (factors - factors.mean(0)) ** 2
    blocks = np.lib.stride_tricks.sliding_window_view(squares, block_length, axis=0).sum(-1)
    kurtosis = ((blocks**2).mean(0) / blocks.mean(0) ** 2).mean()
    # The kernel's own share of a long block is 2/3. Simulation asks for 5/6.
    return float(1 / (replicates - 1) + kurtosis * (5 * block_length + 1 / block_length) / (6 * n))


def joint_allowance(count: int, noise: float) -> float:
    """What a statistic on `count` restrictions is divided by, as its covariance is estimated.

    It is a fixed-smoothing 5% point over chi-squared's, relative to that for one restriction.
    """

    def excess(k: int) -> float:
        bias = min((k + 0.5) * noise, 50.0)
        point = k * scipy.special.fdtri(k, max(1 / noise, k), 0.95) * (np.exp(bias) + 1 + bias) / 2
        return float(point / scipy.special.chdtri(k, 0.05))

    return excess(count) / excess(1)
