"""Series on a common scale, with their gaps marked, as the cells' regressions read them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.types import BoolArray, FloatArray

# A spread below this share of the largest is taken for rounding error.
_NEGLIGIBLE = 1e-10
# A variance from m normal values has a relative error of sqrt(2 / m), which is a half at eight.
FEW_VALUES = 8
# Sweeps over the axes in the additive fit of log variances. One is exact with equal weights.
_SWEEPS = 5
# 2 ** 16 doubles are half a megabyte, which a processor's second cache holds.
_BATCH_VALUES = 2**16
# Working copies with more values than this (4 MB) are stored in single precision. Their rounding
# error is below 1e-7 standard deviations, and every sum is still taken in double precision.
_LARGE = 2**19


def batches(count: int, values_each: int) -> Iterator[slice]:
    """Split `count` items into runs that are small enough to stay in the processor's cache."""
    step = max(_BATCH_VALUES // max(values_each, 1), 1)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def working_array(*shape: int) -> FloatArray:
    """An empty array for a copy of the data, in single precision if it is large."""
    return np.empty(shape, np.float32 if np.prod(shape) > _LARGE else np.float64)


def observed_squares(series: FloatArray, observed: BoolArray) -> FloatArray:
    """The sum of squares of the `observed` values in each column of series (n, cells)."""
    total = np.zeros(series.shape[1])
    for rows in batches(*series.shape):
        run = series[rows] * observed[rows]
        total += np.einsum("tc,tc->c", run, run)
    return total


def observed_std(series: FloatArray, observed: BoolArray) -> FloatArray:
    """The standard deviation of each column of series (n, cells) that are zero at their gaps."""
    counts = np.maximum(observed.sum(0), 1)
    squares = np.einsum("tc,tc->c", series, series, dtype=float) / counts
    return np.sqrt(np.maximum(squares - (series.sum(0, dtype=float) / counts) ** 2, 0.0))


@dataclass(frozen=True)
class ScaledSeries:
    """Centred series over their `scale` (cells,), one series a row.

    `values` and `observed` have shape (cells, n). A value that is not observed is a placeholder
    without noise: it may be a lagged regressor, but is never a target or part of a statistic.
    """

    values: FloatArray
    observed: BoolArray
    scale: FloatArray
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls,
        centred: FloatArray,
        observed: BoolArray,
        shape: tuple[int, ...],
        least_scale: FloatArray | float = 0.0,
    ) -> ScaledSeries:
        """Scale series (n, cells). One whose spread is at most `least_scale` counts as constant."""
        n, cells = centred.shape
        counts = observed.sum(0)
        variances = observed_squares(centred, observed) / np.maximum(counts, 1)
        variances *= np.sqrt(variances) > np.maximum(
            _NEGLIGIBLE * np.sqrt(variances.max()), least_scale
        )
        short = (counts > 0) & (counts < min(FEW_VALUES, n))
        if short.any() and variances.any():
            # The values that a short series lacks count at the variance of its row and column.
            own_share = np.where(short, counts / FEW_VALUES, 1.0)
            borrowed = _variances_by_label(variances, counts, shape)
            variances = own_share * variances + (1 - own_share) * borrowed
        scale, values = np.sqrt(variances), working_array(cells, n)
        np.divide(centred.T, np.where(scale > 0, scale, np.inf)[:, None], out=values)
        return cls(values, observed.T, scale, shape)


def _variances_by_label(
    variances: FloatArray, counts: FloatArray, shape: tuple[int, ...]
) -> FloatArray:
    """Fit the cells' log variances by one effect for each label, weighted by their `counts`."""
    logs = np.log(np.where(variances > 0, variances, 1.0)).reshape(shape)
    weights = (counts * (variances > 0)).reshape(shape)
    fitted = np.full(shape, np.average(logs, weights=weights))
    for axis in [*range(len(shape))] * _SWEEPS:
        others = tuple(k for k in range(len(shape)) if k != axis)
        # A label with few values in all stays near the overall level.
        total = np.maximum(weights.sum(others, keepdims=True), FEW_VALUES * _SWEEPS)
        fitted += (weights * (logs - fitted)).sum(others, keepdims=True) / total
    return np.exp(fitted).ravel()
