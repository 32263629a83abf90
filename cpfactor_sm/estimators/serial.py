"""The autocorrelation of all cells together, after some series are regressed out."""

from collections.abc import Iterator

import numpy as np

from .._typing import FloatArray
from .linalg import column_space
from .sample import Sample


class Remainder:
    """The residuals r_t of each cell's regression on given series (m, n), block by block."""

    def __init__(self, sample: Sample, series: FloatArray) -> None:
        self.sample = sample.origin
        self.basis = column_space(np.vstack([sample.trend, series]).T)
        self._coef = self.sample.sums(self.basis.T)

    def blocks(self) -> Iterator[tuple[slice, FloatArray]]:
        """r_t in runs of periods, each (periods, pq)."""
        for rows, block in self.sample.row_blocks():
            yield rows, block - self.basis[rows] @ self._coef

    def inner_products(self, lags: list[int]) -> FloatArray:
        """<r_t, r_{t-k}> for k = 0 and each lag, zero for t < k, shape (1 + len(lags), n)."""
        longest = max(lags)
        out = np.empty((1 + len(lags), self.sample.n))
        past = np.zeros((longest, self._coef.shape[1]))
        for rows, block in self.blocks():
            joined = np.vstack([past, block])
            for i, k in enumerate([0, *lags]):
                out[i, rows] = np.einsum("ij,ij->i", block, joined[longest - k :][: len(block)])
            past = joined[-longest:]
        return out

    def pooled_autocorrelation(self, lags: list[int]) -> tuple[FloatArray, FloatArray]:
        """The pooled autocorrelation at each lag, and its z-statistic for white noise.

        The regression itself correlates residuals, by a term that grows with pq and is removed.
        The statistic is self-normalised, which allows any correlation across cells.
        """
        squares, *products = self.inner_products(lags)
        if squares.sum() < 1e-18 * self.sample.values.size:
            return np.zeros(len(lags)), np.zeros(len(lags))
        basis = self.basis
        variances = squares / np.maximum(1 - (basis**2).sum(1), 1e-3)
        spread = basis @ ((basis.T * variances) @ basis)
        correlations, statistics = [], []
        for k, product in zip(lags, products, strict=True):
            hat = (basis[k:] * basis[:-k]).sum(1)
            expected = (spread[k:] * basis[:-k]).sum(1) - hat * (variances[k:] + variances[:-k])
            terms = product[k:] - expected
            correlations.append(terms.sum() / squares.sum())
            statistics.append(terms.sum() / np.sqrt((terms**2).sum() + 1e-300))
        return np.array(correlations), np.array(statistics)
