"""Ridge regressions of each fibre (a row or a column, in a matrix) on its own lagged values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.types import FloatArray
from .series import ScaledSeries, batches
from .shrinkage import validated_ridge

# The cost grows with the square of an axis' length. A longer axis gets no matrices.
_LONGEST_AXIS = 64
# Consecutive runs of periods, of which each is held out in turn. A tuning choice.
_FOLDS = 4


class AxisMatrices(NamedTuple):
    """`CellDynamics.cross`, and the effective number of its coefficients for each cell."""

    matrices: tuple[FloatArray, ...]
    terms: float


class Neighbours:
    """The fibres of the series at the `shared` lags, for the targets from period `start` on."""

    def __init__(self, series: ScaledSeries, shared: tuple[int, ...], start: int) -> None:
        self._series, self._shared, self._start = series, shared, start

    def fit(self, residuals: FloatArray, weights: FloatArray) -> AxisMatrices:
        """Fit the axes in turn to `residuals` (cells, periods), and take each fit off them.

        A fibre has the mean of its cells' `weights`. A residual of weight zero is a gap. It counts
        as zero, which shrinks the coefficients of a short series by the share that it lacks.
        """
        found, terms = [], 0.0
        for axis, size in enumerate(self._series.shape):
            matrices = np.zeros((0, size, size))
            if 1 < size <= _LONGEST_AXIS:
                coefs, free = validated_ridge(*self._fold_moments(axis, residuals, weights))
                if free:
                    matrices = coefs.reshape(-1, size, size)
                    terms += free * size / len(residuals)
                    self.subtract(axis, matrices, residuals)
            found.append(matrices)
        return AxisMatrices(tuple(found), terms)

    def subtract(self, axis: int, matrices: FloatArray, targets: FloatArray) -> None:
        """Take what one axis' `matrices` predict off `targets` (cells, periods), in place."""
        if len(matrices):
            coefs, grid = matrices.reshape(-1, matrices.shape[-1]).T, self._fibres(targets, axis)
            for run, inputs in self._inputs(axis, 0, targets.shape[1]):
                grid[..., run] -= (coefs @ inputs.reshape(coefs.shape[1], -1)).reshape(
                    inputs.shape[1:]
                )

    def _fold_moments(
        self, axis: int, residuals: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The weighted X'X and X'y of each fold, shapes (folds, k, k) and (folds, k, p_j)."""
        size = self._series.shape[axis]
        k = len(self._shared) * size
        grams, sums = np.zeros((_FOLDS, k, k)), np.zeros((_FOLDS, k, size))
        edges = np.cumsum([0, *map(len, np.array_split(residuals[0], _FOLDS))])
        residuals, weights = self._fibres(residuals, axis), self._fibres(weights, axis)
        roots = np.sqrt(weights.mean(0, dtype=float))
        for fold in range(_FOLDS):
            for run, inputs in self._inputs(axis, edges[fold], edges[fold + 1]):
                inputs *= roots[..., run]
                targets = np.multiply(residuals[..., run], roots[..., run], order="C")
                np.copyto(targets, 0.0, where=weights[..., run] == 0)
                x = inputs.reshape(k, -1)
                grams[fold] += x @ x.T
                sums[fold] += x @ targets.reshape(size, -1).T
        return grams, sums

    def _inputs(self, axis: int, first: int, stop: int) -> Iterator[tuple[slice, FloatArray]]:
        """Runs of target periods, with their lags in shape (shared, p_j, other axes..., run)."""
        grid = self._fibres(self._series.values, axis)
        for batch in batches(stop - first, len(self._series.values)):
            run = slice(first + batch.start, first + batch.stop)
            inputs = np.empty((len(self._shared), *grid.shape[:-1], run.stop - run.start))
            for place, lag in enumerate(self._shared):
                shift = self._start - lag
                inputs[place] = grid[..., run.start + shift : run.stop + shift]
            yield run, inputs

    def _fibres(self, cells: FloatArray, axis: int) -> FloatArray:
        """A view of (cells, periods) as (p_j, other axes..., periods)."""
        return cells.reshape(*self._series.shape, -1).swapaxes(0, axis)
