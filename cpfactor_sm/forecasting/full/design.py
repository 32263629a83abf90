"""The regressors for which each cell has coefficients of its own: its lags, and lagged means."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...numerics.types import FloatArray
from .lags import Lags, consecutive
from .series import ScaledSeries, batches


class Moments(NamedTuple):
    """Each cell's X'WX, shape (cells, k, k), and X'Wy, shape (cells, k)."""

    grams: FloatArray
    sums: FloatArray


class Design:
    """The k regressors of every cell, built for a few cells at a time to save memory.

    They are the cell's own lags, and then, for each shared lag, the means along each axis and the
    mean of all cells. The targets are the periods from `start` on, which have all the consecutive
    lags. A far lag that reaches before the sample counts as zero, the series' mean.
    """

    def __init__(self, series: ScaledSeries, lags: Lags) -> None:
        self._values, self._lags = series.values, lags
        self.start = consecutive(lags.own)
        self.periods = series.values.shape[1] - self.start
        self.size = len(lags.own) + len(lags.shared) * (len(series.shape) + 1)
        grid, axes = series.values.reshape(*series.shape, -1), tuple(range(len(series.shape)))
        # Each kind of mean as (groups, n), with the group that each cell belongs to.
        self._means = []
        for over in [*((axis,) for axis in axes), axes]:
            mean = grid.mean(over, dtype=float, keepdims=True)
            groups = np.arange(mean[..., 0].size).reshape(mean.shape[:-1])
            places = np.broadcast_to(groups, series.shape).ravel()
            self._means.append((mean.reshape(groups.size, -1), places))

    def moments(self, targets: FloatArray, weights: FloatArray) -> Moments:
        """The weighted moments, for `targets` and `weights` of shape (cells, periods)."""
        cells, k = len(targets), self.size
        moments = np.empty((cells, k + 1, k + 1))
        for some, rows in self._regressors():
            rows[:, k] = targets[some]
            rows *= np.sqrt(weights[some], dtype=float)[:, None]
            np.matmul(rows, rows.swapaxes(1, 2), out=moments[some])
        return Moments(moments[:, :k, :k], moments[:, :k, k])

    def residuals(self, coefs: FloatArray, out: FloatArray) -> None:
        """Write to `out` (cells, periods) what the coefficients (cells, k) leave of the series."""
        for some, rows in self._regressors():
            fitted = coefs[some, None] @ rows[:, :-1]
            out[some] = self._values[some, self.start :] - fitted[:, 0]

    def _regressors(self) -> Iterator[tuple[slice, FloatArray]]:
        """Runs of cells with their regressors and one spare row, shape (run, k + 1, periods)."""
        start, n, own = self.start, self._values.shape[1], self._lags.own
        runs = list(batches(len(self._values), self.size * self.periods))
        rows = np.empty((runs[0].stop, self.size + 1, self.periods))
        padded = np.zeros((len(rows), own[-1] - start + n))
        # lagged[:, j] is a view of the series j periods before each target.
        lagged = sliding_window_view(padded, self.periods, axis=1)[:, ::-1]
        far, shared = np.array(own[start:], int), np.array(self._lags.shared)
        means = [
            (sliding_window_view(mean, self.periods, axis=1)[:, ::-1], places[:, None])
            for mean, places in self._means
        ]
        for some in runs:
            count = some.stop - some.start
            padded[:count, -n:] = self._values[some]
            rows[:, :start] = lagged[:, 1 : start + 1]
            rows[:, start : len(own)] = lagged[:, far]
            for row, (mean, places) in enumerate(means, len(own)):
                rows[:count, row : -1 : len(means)] = mean[places[some], shared]
            yield some, rows[:count]
