"""Each cell on its own lags, the lagged means around it, and its neighbours along each axis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.linalg import along
from ...numerics.types import BoolArray, FloatArray
from ..predictor import Past, lags_of
from .lags import chosen_lags, independent_share, unbroken
from .shrinkage import pooled, towards_the_mean, validated_ridge
from .stability import cell_damping

_ROUNDS = 3
_HUBER = 1.0
_LONGEST_AXIS = 64  # beyond it, a matrix on the axis would cost more than all the rest
_BATCH_VALUES = 2**19


@dataclass(frozen=True)
class CellDynamics:
    """Coefficients for series over their `scale`, which is zero for a constant one.

    `own` is (lags, cells). `means` (shared, axes + 1, cells) multiplies the mean along each axis
    and over all cells. `cross` has (shared, p_j, p_j) for each axis, or no matrices at all.
    `terms` is how many of them are in effect free, for each cell.
    """

    shape: tuple[int, ...]
    scale: FloatArray
    lags: tuple[int, ...]
    shared: tuple[int, ...]
    own: FloatArray
    means: FloatArray
    cross: tuple[FloatArray, ...]
    terms: float = 0.0

    def states(self, values: FloatArray) -> FloatArray:
        """The series over their scale."""
        return values / np.where(self.scale > 0, self.scale, np.inf)

    def predict(self, past: Past) -> FloatArray:
        """The next values, from the states."""
        return (self.by_cell(past) + self._across(past)) * self.scale

    def damped(self, rate: float) -> CellDynamics:
        """The same with every root multiplied by `rate`."""
        own, shared = (
            rate ** np.array(self.lags)[:, None],
            rate ** np.array(self.shared)[:, None, None],
        )
        cross = tuple(side * shared[: len(side)] for side in self.cross)
        return replace(self, own=self.own * own, means=self.means * shared, cross=cross)

    def by_cell(self, past: Past) -> FloatArray:
        """The terms for which each cell has a coefficient of its own."""
        total = past(1) * self.own[0]
        for lag, coef in zip(self.lags[1:], self.own[1:], strict=True):
            total += past(lag) * coef
        grid = total.reshape(*total.shape[:-1], *self.shape)
        for lag, coefs in zip(self.shared, self.means, strict=True):
            for mean, coef in zip(_means(past(lag), self.shape), coefs, strict=True):
                grid += mean * coef.reshape(self.shape)
        return grid.reshape(total.shape)

    def _across(self, past: Past) -> FloatArray:
        total = np.zeros(())
        for axis, side in enumerate(self.cross):
            for lag, matrix in zip(self.shared, side, strict=False):
                total = total + along(past(lag), self.shape, axis, matrix)
        return total

    @classmethod
    def estimate(cls, series: FloatArray, shape: tuple[int, ...], seen: BoolArray) -> CellDynamics:
        """Fit centred series (n, cells) where they were `seen`, with robust weights."""
        sizes = series.std(0)
        scale = sizes * (sizes > 1e-10 * sizes.max())
        states = series / np.where(scale > 0, scale, np.inf)
        lags, shared = chosen_lags(states)
        start, order, cells = unbroken(lags), lags[-1], len(scale)
        # Zeros before the sample let its first periods count, although they lack the far lags.
        states = np.vstack([np.zeros((order - start, cells)), states])
        past, targets, seen = lags_of(states, order), states[order:], seen[start:] & (scale > 0)
        cross = tuple(np.zeros((0, p, p)) for p in shape)
        fitted = cls(shape, scale, lags, shared, np.empty(0), np.empty(0), cross)
        weights, errors, offset = seen * 1.0, targets, np.zeros(())
        for turn in range(_ROUNDS):
            grams, sums = _moments(states, fitted, targets - offset, weights)
            if turn:
                noise = ((weights * errors) ** 2).sum(0) / np.maximum(weights.sum(0), 1e-9)
                noise = (
                    np.maximum(noise, 0.05 * np.median(noise[seen.any(0)]) if seen.any() else 1)
                    + 1e-8
                )
                grams /= noise[:, None, None]
                coefs, terms = towards_the_mean(
                    grams, sums / noise[:, None], independent_share(weights * errors)
                )
            else:
                coefs, terms = np.tile(pooled(grams, sums), (cells, 1)), 0.0
            own, means = np.split(np.ascontiguousarray(coefs.T), [len(lags)])
            own = own * cell_damping(lags, own) ** np.array(lags)[:, None]
            fitted = replace(fitted, own=own, means=means.reshape(len(shared), -1, cells))
            rest = targets - fitted.by_cell(past)
            cross, more, errors = _axis_matrices(past, shared, shape, rest, weights)
            fitted, offset = replace(fitted, cross=cross, terms=terms + more), rest - errors
            weights = _robust_weights(errors, seen) if turn < _ROUNDS - 1 else weights
        return fitted


def _means(states: FloatArray, shape: tuple[int, ...]) -> Iterator[FloatArray]:
    """The means along each axis and over all, in shapes that broadcast to the cells."""
    grid, axes = states.reshape(*states.shape[:-1], *shape), tuple(range(-len(shape), 0))
    for over in [*((axis,) for axis in axes), axes]:
        sums = grid.sum(over, keepdims=True)
        yield sums * (sums.size / grid.size)


def _fibres(states: FloatArray, shape: tuple[int, ...], axis: int) -> FloatArray:
    """Cells as a grid with one axis last."""
    return states.reshape(*states.shape[:-1], *shape).swapaxes(axis - len(shape), -1)


def _moments(
    states: FloatArray, terms: CellDynamics, targets: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each cell's weighted X'X and X'y."""
    (n, cells), order, shape = targets.shape, terms.lags[-1], terms.shape
    means = [mean.reshape(len(states), -1).T.copy() for mean in _means(states, shape)]
    places = [
        np.broadcast_to(np.arange(x.size).reshape(x.shape), shape).ravel()
        for x in _means(states[0], shape)
    ]
    k = len(terms.lags) + len(terms.shared) * len(means)
    moments, step = np.empty((cells, k + 1, k + 1)), max(_BATCH_VALUES // (n * k), 1)
    for first in range(0, cells, step):
        some = slice(first, first + step)
        own, around = (
            states[:, some].T.copy(),
            [mean[at[some]] for mean, at in zip(means, places, strict=True)],
        )
        lagged = [(own, lag) for lag in terms.lags] + [
            (x, lag) for lag in terms.shared for x in around
        ]
        design = np.stack([*(x[:, order - lag : -lag] for x, lag in lagged), targets[:, some].T], 1)
        design *= np.sqrt(weights[:, some].T.copy())[:, None]
        moments[some] = design @ design.swapaxes(1, 2)
    return moments[:, :k, :k], moments[:, :k, k]


def _axis_matrices(
    past: Past,
    shared: tuple[int, ...],
    shape: tuple[int, ...],
    rest: FloatArray,
    weights: FloatArray,
) -> tuple[tuple[FloatArray, ...], float, FloatArray]:
    """For each axis, matrices common to all its fibres; their free terms; and what they leave."""
    found, terms = [], 0.0
    for axis, size in enumerate(shape):
        matrices = np.zeros((0, size, size))
        if 1 < size <= _LONGEST_AXIS:
            inputs = np.concatenate([_fibres(past(lag), shape, axis) for lag in shared], axis=-1)
            roots = np.sqrt(_fibres(weights, shape, axis).mean(-1, keepdims=True))
            inputs *= roots
            coefs, free = validated_ridge(inputs, _fibres(rest, shape, axis) * roots)
            if free:
                matrices, terms = coefs.reshape(-1, size, size), terms + free * size / rest.shape[1]
                for lag, matrix in zip(shared, matrices, strict=True):
                    rest = rest - along(past(lag), shape, axis, matrix)
        found.append(matrices)
    return tuple(found), terms, rest


def _robust_weights(errors: FloatArray, seen: BoolArray) -> FloatArray:
    """Huber's weights for single values, times a weight that falls in turbulent periods."""
    sizes = np.abs(errors)
    scaled = sizes / (np.maximum(1.4826 * np.median(sizes, 0), 0.2 * errors.std(0)) + 1e-9)
    turbulence = np.minimum(scaled**2, 9).mean(1, keepdims=True) + 1e-12
    periods = (turbulence / turbulence.mean() + 0.2) ** -0.5
    return seen * (periods / periods.mean()) * (_HUBER / np.maximum(scaled, _HUBER))
