"""The autocorrelation of all cells together."""

import numpy as np

from .sample import Sample
from .types import FloatArray


def _inner_products(sample: Sample, lags: list[int]) -> FloatArray:
    """<Y_t, Y_{t-k}> for each lag, zero for t < k, shape (len(lags), n)."""
    longest = max(lags)
    out = np.empty((len(lags), sample.n))
    past = np.zeros((longest, sample.cells))
    for rows, block in sample.row_blocks():
        joined = np.vstack([past, block])
        for i, k in enumerate(lags):
            out[i, rows] = np.einsum("ij,ij->i", block, joined[longest - k :][: len(block)])
        past = joined[-longest:]
    return out


def pooled_autocorrelation(sample: Sample, lags: list[int]) -> tuple[FloatArray, FloatArray]:
    """The pooled autocorrelation at each lag, and its z-statistic for white noise.

    Centring and regression correlate the residuals of white noise, by a term that is removed here
    because its z-value grows with pq. The statistic is self-normalised, which allows any
    correlation across cells.
    """
    squares, *products = _inner_products(sample, [0, *lags])
    # Residuals are (I - U V') times the noise, whose variance may change over time.
    u, v = sample.trend.T, sample.trend_map.T
    kept = 1 + ((u @ (v.T @ v) - 2 * v) * u).sum(1)
    weighted = v * (squares / np.maximum(kept, 1e-3))[:, None]
    spread = u @ (v.T @ weighted) - weighted
    correlations, statistics = [], []
    for k, product in zip(lags, products, strict=True):
        terms = product[k:] - (spread[k:] * u[:-k] - u[k:] * weighted[:-k]).sum(1)
        correlations.append(terms.sum() / squares.sum())
        statistics.append(terms.sum() / np.sqrt((terms**2).sum() + 1e-300))
    return np.array(correlations), np.array(statistics)
