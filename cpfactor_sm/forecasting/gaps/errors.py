"""The one-step errors of a sample with gaps: each cell's variance, and what the cells share."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...numerics.incomplete import additive_fit, factor_analysis
from ...numerics.types import BoolArray, FloatArray

# Errors have more components worth keeping than the model has factors. Weak ones drop out.
_COMPONENTS = 20
# An error is not a one-step error if missing lags add more than this share to its variance.
_MISSING_LAGS_SHARE = 0.1
# A cell lends its variance to others if that rests on at least this many degrees of freedom.
_LENDER_DF = 5


@dataclass(frozen=True)
class ErrorModel:
    """One-step errors as u_t = sizes * (loadings' z_t + e_t), with standard normal z_t.

    `loadings` are (k, cells), and e_t has independent entries with the variances `noise`. `sizes`
    is zero for a cell that tells nothing of the others. `variances` are those of u_t as intervals
    use them. `mean_error` is the variance of the shock, the same in every period, that stands for
    the extra error in the mean of a cell with few values.
    """

    loadings: FloatArray
    noise: FloatArray
    sizes: FloatArray
    variances: FloatArray
    mean_error: FloatArray


def error_model(
    errors: FloatArray, variances: FloatArray, extra_leverage: FloatArray
) -> ErrorModel:
    """Fit errors (n, cells) that have NaN for gaps.

    `extra_leverage` is how much more each cell's mean varies than a complete cell's, relative to
    its noise.
    """
    seen = np.isfinite(errors)
    sizes = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(seen.sum(0), 1))
    sizes *= (sizes > 1e-12 * sizes.max()) & (variances > 0)
    loadings, noise, usable = np.zeros((0, len(sizes))), np.ones(len(sizes)), sizes > 0
    if usable.any():
        unit, no_terms = errors[:, usable] / sizes[usable], np.empty((len(errors), 0))
        found = factor_analysis(unit, seen[:, usable], no_terms, _COMPONENTS)
        loadings = np.zeros((len(found.loadings), len(sizes)))
        loadings[:, usable], noise[usable] = found.loadings, found.noise
    total = (loadings**2).sum(0) + noise
    return ErrorModel(
        loadings / np.sqrt(total),
        noise / total,
        sizes * np.sqrt(total),
        variances,
        variances * noise / total * extra_leverage,
    )


def with_observed_lags(
    errors: FloatArray, gaps: BoolArray, lags: tuple[int, ...], coefs: FloatArray
) -> FloatArray:
    """The errors of the last periods of `gaps`, with NaN where a lag that matters was missing.

    `coefs` (lags, cells) are each cell's on its own past. A cell that would lose most of its
    errors keeps them all.
    """
    added = np.zeros(gaps.shape)
    for lag, coef in zip(lags, coefs, strict=True):
        added[lag:] += gaps[:-lag] * coef**2
    seen = np.isfinite(errors)
    clean = seen & (added[len(gaps) - len(errors) :] <= _MISSING_LAGS_SHARE)
    return np.where(clean | (2 * clean.sum(0) < seen.sum(0)), errors, np.nan)


def pooled_variances(
    errors: FloatArray, counts: FloatArray, terms: FloatArray, shape: tuple[int, ...]
) -> FloatArray:
    """Each cell's error variance, raised to what its row and column suggest if it has few values.

    A cell has `counts` values and has absorbed `terms` of its errors (n, cells). Its log variance
    is shrunk to an additive fit over the axes by empirical Bayes, though never downwards. Then it
    is widened so that a 95% normal interval is as wide as Student's.
    """
    df = np.maximum(np.isfinite(errors).sum(0) - terms, 0.0)
    own = np.nansum(errors**2, axis=0) / np.maximum(df, 1)
    lenders = (df >= min(_LENDER_DF, df.max())) & (own > 1e-24 * own.max())
    if not lenders.any():
        return own
    logs, sampling = np.log(np.maximum(own, 1e-300)), 2 / np.maximum(df, 1e-9)
    prior = additive_fit(logs.reshape(shape), lenders.reshape(shape)).ravel()
    spread = max(np.mean(((logs - prior) ** 2 - sampling)[lenders]), 1 / counts.max())
    weights = np.where(df >= 1, spread / (spread + sampling), 0.0)
    pooled = np.maximum(own, np.exp(weights * logs + (1 - weights) * prior))
    # The prior is worth 2 / spread degrees of freedom, but a cell's scale rests on its own values.
    student = scipy.special.stdtrit(np.clip(counts - 1, 1, df + 2 / spread), 0.975)
    return pooled * (student / scipy.special.ndtri(0.975)) ** 2
