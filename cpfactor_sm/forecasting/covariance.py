"""The correlation of the one-step errors across cells, without a matrix of cells by cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.linalg import along, falling_eigh, unfolded
from ..numerics.types import BoolArray, FloatArray

_FOLDS = 4
_MOST_COMPONENTS = 200
_LONGEST_AXIS = 400
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Covariance:
    """K (floor I + U' diag(values - floor) U) K, where K has a symmetric matrix for each axis.

    `roots` are those matrices and `inverses` theirs, with None for an axis left as it is.
    """

    shape: tuple[int, ...]
    roots: list[FloatArray | None]
    inverses: list[FloatArray | None]
    vectors: FloatArray
    values: FloatArray
    floor: float

    def times(self, rows: FloatArray, power: int = 1) -> FloatArray:
        """Rows (m, cells) times the matrix, or with power -1 its inverse."""
        sides, floor = self.roots if power > 0 else self.inverses, self.floor**power
        rows = _along(rows, self.shape, sides)
        rows = floor * rows + (rows @ self.vectors.T * (self.values**power - floor)) @ self.vectors
        return _along(rows, self.shape, sides)

    def expected(self, errors: FloatArray, known: BoolArray) -> FloatArray:
        """The conditional means of errors (m, cells), given those in the `known` cells.

        Conjugate gradients, for all rows at once, with the whole inverse as the preconditioner.
        """
        residual, mean = np.where(known, errors, 0.0), np.zeros(errors.shape)
        direction, before, first = mean, np.ones((len(errors), 1)), None
        for _ in range(_MOST_ITERATIONS):
            guess = self.times(residual, -1) * known
            size = (guess * residual).sum(1, keepdims=True)
            first = size if first is None else first
            if (size <= (1e-18 if len(errors) == 1 else 1e-6) * first).all():
                break
            direction, before = guess + size / (before + 1e-300) * direction, size
            image = self.times(direction)
            stride = size / ((image * direction).sum(1, keepdims=True) + 1e-300)
            mean, residual = mean + stride * image, residual - stride * image * known
        return mean


def _along(rows: FloatArray, shape: tuple[int, ...], sides: list[FloatArray | None]) -> FloatArray:
    for axis, side in enumerate(sides):
        if side is not None:
            rows = along(rows, shape, axis, side)
    return rows


def _axis_roots(errors: FloatArray, shape: tuple[int, ...]) -> list[list[FloatArray | None]]:
    """Roots of each axis' covariance, shrunk by its sampling error, and their inverses."""
    roots: list[FloatArray | None] = [None] * len(shape)
    inverses = roots.copy()
    for axis in [k for k, size in enumerate(shape) if size <= _LONGEST_AXIS] * 2:
        inverses[axis], size = None, shape[axis]
        fibres = unfolded(
            _along(errors, shape, inverses).reshape(-1, *shape), axis + 1, len(shape) + 1
        )
        values, vectors = falling_eigh(fibres @ fibres.T)
        values = values / (values.mean() or 1.0)
        share = min(size**2 / fibres.shape[1] / max(((values - 1) ** 2).sum(), 1e-9), 1.0)
        sizes = np.sqrt((1 - share) * values + share)
        roots[axis], inverses[axis] = (vectors * sizes) @ vectors.T, (vectors / sizes) @ vectors.T
    return [roots, inverses]


def _components(rows: FloatArray, count: int) -> FloatArray:
    """The leading principal directions, (count, cells), through the smaller Gram matrix."""
    if rows.shape[1] <= len(rows):
        return falling_eigh(rows.T @ rows)[1][:, :count].T
    return np.linalg.qr(rows.T @ falling_eigh(rows @ rows.T)[1][:, :count])[0].T


def estimate(
    errors: FloatArray, shape: tuple[int, ...]
) -> tuple[Covariance, Covariance, FloatArray]:
    """From standardized errors (n, cells): the covariance, one without some periods, and those.

    The variance along each principal component is measured on periods that did not choose it, so
    the data sets the shrinkage (Lam 2016).
    """
    n, cells = errors.shape
    # A turbulent period keeps its direction, but counts for less.
    calm = errors / ((errors**2).mean(1, keepdims=True) + 0.1) ** 0.5
    roots, inverses = _axis_roots(calm, shape)
    white, folds = _along(calm, shape, inverses), np.arange(n) * 3 * _FOLDS // n % _FOLDS
    count, sums = min(_MOST_COMPONENTS, cells - 1, n // 2), np.zeros(())
    for fold in np.unique(folds):
        vectors = _components(white[folds != fold], count)
        sums = sums + ((white[folds == fold] @ vectors.T) ** 2).sum(0)
    # Later components are averaged in ever wider groups, as each alone is noisy.
    groups = np.unique(np.floor(6 * np.log(np.arange(1, count + 1))), return_inverse=True)[1]
    least = 1e-9 * max((white**2).mean(), 1e-3)
    floor = max(((white**2).sum() - sums.sum()) / (n * (cells - count)), least)
    values = np.maximum((np.bincount(groups, sums) / np.bincount(groups))[groups] / n, least)
    whole, part = (
        Covariance(shape, roots, inverses, x, values, floor)
        for x in (_components(white, count), vectors)
    )
    return whole, part, errors[folds == fold]
