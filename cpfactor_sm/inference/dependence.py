"""A working model for the serial dependence of many series that are much alike.

Each series is an autoregression, written by its partial autocorrelations, so that it is always
stationary. Burg's recursion estimates them. The series together choose the lags, which finds a
season of any length, and each series' coefficients are shrunk towards the mean of all.

Series have time last, and are zero where they were not observed.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..numerics.types import BoolArray, FloatArray

# The search reaches a year of days, and stops at a number of lags that bounds its time.
_LONGEST_LAG, _MOST_LAGS = 400, 40
# Lags 1 and 2 are each tested at this level. The later ones share it, by Bonferroni's rule.
_LEVEL, _NEAR_LAGS = 0.01, 2
# Shrinkage moves no coefficient by more standard errors than this, so that a series unlike the
# others keeps its own dependence (Efron and Morris's limited translation).
_LARGEST_SHRINKAGE = 2.0
# A correlation is not estimated from fewer pairs of observations.
_FEWEST_PAIRS = 8
# Only so many evenly spaced series are used to judge how correlated the series are.
_SAMPLED_SERIES = 200


class Dependence(NamedTuple):
    """Partial autocorrelations (lags, series) at the rising `lags`. At other lags they are zero."""

    lags: tuple[int, ...]
    partials: FloatArray

    def pooled(self) -> "Dependence":
        """The model of the average series."""
        return Dependence(self.lags, self.partials.mean(1, keepdims=True))

    def spectra(self, size: int) -> FloatArray:
        """Spectral densities, up to a factor, at the frequencies of a real FFT of that size."""
        angles = 2 * np.pi * np.fft.rfftfreq(size)
        transfer = np.ones((self.partials.shape[1], len(angles)), complex)
        for lag, partial in zip(self.lags, self.partials, strict=True):
            transfer -= partial[:, None] * np.exp(-1j * lag * angles) * transfer.conj()
        return 1 / np.maximum(np.abs(transfer) ** 2, 1e-12)

    def autocorrelations(self, n: int) -> FloatArray:
        """Each series' autocorrelations at lags 0 to n - 1, shape (series, n)."""
        size = fft_size(4 * n)  # long, so that little wraps around
        covariances = np.fft.irfft(self.spectra(size), size)[:, :n]
        return covariances / covariances[:, :1]

    def variance_ratios(self, n: int) -> FloatArray:
        """The variance of each series' mean over n periods, relative to that of white noise."""
        return 2 * self.autocorrelations(n) @ (1 - np.arange(n) / n) - 1

    def whitened(self, series: FloatArray, seen: BoolArray | None = None) -> FloatArray:
        """The series' prediction errors, scaled to the series' variance.

        No period is lost: as with Prais and Winsten, one with a short past uses the lags it has.
        """
        forward, backward = series.copy(), series.copy()
        for lag, partial in zip(self.lags, self.partials, strict=True):
            _remove_lag(forward, backward, lag, partial, seen)
        return forward


class _Correlations(NamedTuple):
    """Partial autocorrelations by series and lag from 0, with their variances for white noise."""

    values: FloatArray
    variances: FloatArray


def fft_size(least: int) -> int:
    """An even size, at least that large, for which the FFT is fast."""
    return 2 * int(scipy.fft.next_fast_len(-(-least // 2), real=True))


def lagged_sums(present: FloatArray, past: FloatArray, count: int) -> FloatArray:
    """sum_t present_t past_(t-k) for k = 0 to count - 1, along the last axis."""
    size = fft_size(present.shape[-1] + count)
    product = np.fft.rfft(present, size) * np.fft.rfft(past, size).conj()
    return np.fft.irfft(product, size)[..., :count]


def fit_dependence(
    series: FloatArray, seen: BoolArray | None = None, regressors: FloatArray | None = None
) -> Dependence:
    """Fit the model to series (k, n), which are residuals on orthonormal `regressors` (m, n).

    Without regressors, the series are taken to be centred.
    """
    k, n = series.shape
    count = min(n // 2, _LONGEST_LAG) + 1
    sizes = np.sqrt((series**2).mean(1))
    live = sizes > 1e-12 * sizes.max(initial=0.0)
    if not live.any() or n < 2 * _FEWEST_PAIRS:
        return Dependence((), np.empty((0, k)))
    forward = series[live] / sizes[live, None]
    backward, seen = forward.copy(), None if seen is None else seen[live]
    mask = np.ones((1, n)) if seen is None else seen.astype(float)
    pairs = np.round(lagged_sums(mask, mask, count))
    # Regression takes this much from each sum of lagged products of white noise of variance one.
    regressors = np.full((1, n), n**-0.5) if regressors is None else regressors
    removed = lagged_sums(regressors, regressors, count).sum(0) * n / (n - np.arange(count))
    bias = removed / np.maximum(pairs[:, :1], 2 * len(regressors))
    lags, partials = [0], []
    while len(partials) < _MOST_LAGS:
        found = _correlations(forward, backward, mask, pairs, bias)
        if (lag := _next_lag(found, _independent_series(forward), lags[-1])) is None:
            break
        partial = _shrunk(found.values[:, lag], found.variances[:, lag], n)
        _remove_lag(forward, backward, lag, partial, seen)
        lags.append(lag)
        partials.append(np.full(k, partial.mean()))
        partials[-1][live] = partial
    return Dependence(tuple(lags[1:]), np.reshape(partials, (-1, k)))


def _remove_lag(
    forward: FloatArray, backward: FloatArray, lag: int, partial: FloatArray, seen: BoolArray | None
) -> None:
    """One step of Burg's recursion, in place, on the forward and backward prediction errors."""
    slope = partial[:, None] * (1.0 if seen is None else seen[:, lag:] & seen[:, :-lag])
    late, early, size = forward[:, lag:], backward[:, :-lag], np.sqrt(1 - slope**2)
    late[:], early[:] = (late - slope * early) / size, (early - slope * late) / size


def _correlations(
    forward: FloatArray, backward: FloatArray, mask: FloatArray, pairs: FloatArray, bias: FloatArray
) -> _Correlations:
    """Burg's estimates at every lag. Their variances allow for changing volatility."""
    count = pairs.shape[1]
    squares = (lagged_sums(forward**2, mask, count) + lagged_sums(mask, backward**2, count)) / 2
    usable = (pairs >= _FEWEST_PAIRS) & (squares > 1e-9)
    squares = np.where(usable, squares, 1.0)
    values = lagged_sums(forward, backward, count) / squares
    variances = lagged_sums(forward**2, backward**2, count) / squares**2
    # With normal data, a correlation r raises the products' mean square by the factor 1 + 2 r^2.
    variances = np.maximum(variances / (1 + 2 * values**2), 0.5 / np.maximum(pairs, 1))
    # The last term is the bias of a fitted autoregressive coefficient, 2 r / n.
    values = values + bias + 2 * values / np.maximum(pairs, 1)
    return _Correlations(values * usable, np.where(usable, variances, np.inf))


def _independent_series(series: FloatArray) -> float:
    """How many independent series these are worth, in a mean of their autocorrelations."""
    some = series[:: -(-len(series) // _SAMPLED_SERIES)]
    if len(some) == 1:
        return 1.0
    some = some / np.maximum(np.linalg.norm(some, axis=1, keepdims=True), 1e-100)
    # A squared correlation exceeds its true value by about the sum of the squared products.
    squares = (some @ some.T) ** 2 - some**2 @ some.T**2
    mean = max((squares.sum() - squares.trace()) / (len(some) * (len(some) - 1)), 0.0)
    return float(len(series) / (1 + (len(series) - 1) * mean))


def _next_lag(found: _Correlations, independent: float, last: int) -> int | None:
    """The first lag after `last` at which the series are correlated: on average, some, or one."""
    scores = (found.values / np.sqrt(found.variances))[:, last + 1 :]
    if not scores.size:
        return None
    # Dependence that is not yet removed inflates the scores at every lag (Bartlett's formula).
    # The median lag shows by how much.
    typical = scipy.special.chdtri(independent, 0.5) / independent
    scores = scores / np.sqrt(max(np.median((scores**2).mean(0)) / typical, 1.0))
    pvalues = [
        scipy.special.chdtrc(1, independent * scores.mean(0) ** 2),
        scipy.special.chdtrc(independent, independent * (scores**2).mean(0)),
        scipy.special.chdtrc(1, (scores**2).max(0)) * len(scores),
    ]
    lags = last + 1 + np.arange(scores.shape[1])
    levels = np.where(lags <= _NEAR_LAGS, _LEVEL, _LEVEL / lags[-1])
    chosen = lags[np.min(pvalues, axis=0) * min(len(pvalues), len(scores)) < levels]
    return int(chosen[0]) if len(chosen) else None


def _shrunk(values: FloatArray, variances: FloatArray, n: int) -> FloatArray:
    """Empirical Bayes estimates of the series' coefficients, from a normal law across series."""
    known = np.isfinite(variances)
    mean = np.average(values, weights=1 / variances)
    errors = variances * max(1 - mean**2, 1 / n)
    spread = max(np.average(((values - mean) ** 2 - errors)[known], weights=1 / errors[known]), 0)
    limit = _LARGEST_SHRINKAGE * np.sqrt(errors)
    shrunk = mean + (values - mean) * spread / (spread + errors)
    # A sample of n periods cannot tell a root of 1 - 1/n from a unit root.
    return np.clip(np.clip(shrunk, values - limit, values + limit), 1 / n - 1, 1 - 1 / n)
