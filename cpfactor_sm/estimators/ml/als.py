"""Alternating least squares for any number of axes. Everything accepts leading batch axes."""

from collections.abc import Sequence
from functools import reduce
from operator import mul

import numpy as np

from ...numerics.linalg import (
    contracted,
    khatri_rao,
    leading_space,
    mT,
    rank_one_factors,
    transformed,
    unfolded,
    unit_columns,
)
from ...numerics.types import FloatArray

_STARTS, _SWEEPS = 12, 40
# Falls to nothing over the sweeps. Early on it keeps factors from cancelling each other.
_FIRST_RIDGE = 0.05


def other_grams(sides: Sequence[FloatArray], axis: int) -> FloatArray:
    """The Gram matrix of the Khatri-Rao product of every side but one."""
    return reduce(mul, (mT(side) @ side for k, side in enumerate(sides) if k != axis))


def with_ridge(gram: FloatArray, ridge: float) -> FloatArray:
    """A Gram matrix with its diagonal raised by that share."""
    raised = gram.copy()
    diagonal = np.einsum("...ii->...i", raised)
    diagonal += (ridge + 1e-13) * diagonal + 1e-100
    return raised


def update_sides(
    cross: FloatArray,
    second: FloatArray,
    sides: Sequence[FloatArray],
    ranks: Sequence[int],
    ridge: float,
) -> list[FloatArray]:
    """Each side in turn by least squares, with at most its rank.

    `cross` (..., d, *shape) is the data against the factors, and `second` the factors' own moments.
    """
    sides = list(sides)
    for axis, rank in enumerate(ranks):
        target = contracted(cross, sides, axis)
        side = mT(np.linalg.solve(with_ridge(second * other_grams(sides, axis), ridge), mT(target)))
        if rank < min(side.shape[-2:]):  # a reduced-rank regression
            basis = np.linalg.qr(side)[0]
            fit = (mT(basis) @ side) @ (mT(target) @ basis)
            basis = basis @ np.linalg.eigh(fit)[1][..., -rank:]
            side = basis @ (mT(basis) @ side)
        sides[axis] = side
    return sides


def compress(components: FloatArray, ranks: Sequence[int]) -> tuple[list[FloatArray], FloatArray]:
    """Each axis' leading space of components (m, *shape), and the components in those, flat."""
    axes = len(ranks)
    bases = [leading_space(unfolded(components, k + 1, axes + 1), r) for k, r in enumerate(ranks)]
    return bases, transformed(components, bases).reshape(len(components), -1)


def best_start(components: FloatArray, d: int) -> list[FloatArray]:
    """The sides of d rank-one tensors that nearly span components (m, *shape).

    Each start is a random mix of the components, so that the order of rows has no effect.
    """
    m, *shape = components.shape
    axes, ranks = len(shape), [min(p, d) for p in shape]
    bases, core = compress(components, ranks)
    mixes = np.random.default_rng(0).standard_normal((_STARTS if d > 1 else 1, d, m))
    mixes[0] = np.eye(d, m) + 1e-3 * mixes[0]
    sides = list(rank_one_factors((mixes @ core).reshape(-1, d, *ranks), axes)[:-1])
    for turn, ridge in enumerate(_FIRST_RIDGE * 0.8 ** np.arange(_SWEEPS)):
        sides = [unit_columns(side) for side in sides]
        basis = khatri_rao(*sides)
        sums = basis @ core.T
        weights = np.linalg.solve(with_ridge(basis @ mT(basis), ridge), sums)
        sides = update_sides(
            (weights @ core).reshape(-1, d, *ranks), weights @ mT(weights), sides, ranks, ridge
        )
        fits = (weights * sums).sum((1, 2))
        if turn > 3 and np.median(fits) >= (1 - 1e-4) * fits.max():  # most starts agree
            break
    best = fits.argmax()
    return [basis @ unit_columns(side[best]) for basis, side in zip(bases, sides, strict=True)]
