"""The one-step errors of a sample with gaps: each cell's variance, and what the cells share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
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
    the error in a cell's mean. Of that, forecasts from complete data allow for `usual_mean_error`.
    """

    loadings: FloatArray
    noise: FloatArray
    sizes: FloatArray
    variances: FloatArray
    mean_error: FloatArray
    usual_mean_error: FloatArray


def error_model(
    errors: FloatArray, variances: FloatArray, leverage: FloatArray, usual_leverage: float
) -> ErrorModel:
    """Fit errors (n, cells) that have NaN for gaps.

    `leverage` is the variance of each cell's mean relative to its noise, and `usual_leverage` that
    of a complete cell's.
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
        variances * noise / total * leverage,
        variances * noise / total * usual_leverage,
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
    errors: FloatArray, values: FloatArray, terms: FloatArray, shape: tuple[int, ...]
) -> FloatArray:
    """Each cell's error variance, raised to what its row and column suggest if it has few values.

    `errors` and `values` (n, cells) have NaN for gaps, and a cell has absorbed `terms` of its
    errors. The variance is pooled as it stands, and also relative to the cell's mean squared
    change, which persistence does not bias in a short record. The larger counts, widened so that a
    95% normal interval is as wide as Student's, and raised if the cell saw only calm periods.
    """
    counts, df = np.isfinite(values).sum(0), np.maximum(np.isfinite(errors).sum(0) - terms, 0.0)
    own = np.nansum(errors**2, axis=0) / np.maximum(df, 1)
    changes = np.diff(pd.DataFrame(values).ffill().to_numpy(), axis=0)
    changes = np.nansum(changes**2, axis=0) / np.maximum(counts - 1, 1)
    lenders = (df >= min(_LENDER_DF, df.max())) & (np.minimum(own, changes) > 1e-24 * own.max())
    if not lenders.any():
        return own
    plain, worth = _shrunk(own, df, lenders, shape)
    relative = _shrunk(own / np.where(changes > 0, changes, np.inf), df, lenders, shape)[0]
    # A cell's scale rests on its own values, however well its neighbours agree.
    student = scipy.special.stdtrit(np.clip(df + worth, 1, np.maximum(counts - 1, 1)), 0.975)
    widening = (student / scipy.special.ndtri(0.975)) ** 2 * _missed_turbulence(errors)
    return np.max([own, plain, relative * changes], 0) * widening


def _missed_turbulence(errors: FloatArray) -> FloatArray:
    """The panel's error variance over that in each cell's own periods, and at least one.

    This is the ratio estimator of survey sampling, with the panel's volatility as the auxiliary.
    """
    squares, seen = pd.DataFrame(errors**2), np.isfinite(errors)
    by_period = (squares / squares.mean()).mean(axis=1)
    own = by_period.fillna(0.0).to_numpy() @ seen / np.maximum(seen.sum(0), 1)
    return np.maximum(by_period.mean() / np.where(own > 1e-12, own, np.inf), 1.0)


def _shrunk(
    variances: FloatArray, df: FloatArray, lenders: BoolArray, shape: tuple[int, ...]
) -> tuple[FloatArray, float]:
    """Variances shrunk, in logs, to an additive fit over the axes by empirical Bayes.

    The second result is the degrees of freedom that this fit is worth. A log variance with df
    degrees of freedom has a sampling variance of about 2 / df.
    """
    logs = np.log(np.maximum(variances, 1e-300))
    prior = additive_fit(logs.reshape(shape), lenders.reshape(shape)).ravel()
    # The fit has used up one of the lenders' deviations for each label.
    left = max(lenders.sum() - sum(shape) + len(shape) - 1, lenders.sum() / 2)
    spread = ((logs - prior)[lenders] ** 2).sum() / left - np.mean(2 / df[lenders].clip(1))
    worth = 2 / max(spread, 1 / max(df.max(), 1))
    weights = df * (df >= 1) / (df + worth)
    return np.exp(weights * logs + (1 - weights) * prior), worth
