"""The variance of a forecast of a level, whose error is a sum of the errors in its changes."""

from itertools import islice

import numpy as np

from ..numerics.types import FloatArray
from .predictor import Predictor, responses

# Dependence is measured up to the horizon that the full rule uses for changes, and while the
# sample holds at least three sums that do not overlap.
_MEASURED_STEPS, _PERIODS_A_STEP = 8, 3


def added_by_summing(
    predictor: Predictor, shocks: FloatArray, sums: FloatArray, steps: int, n: int
) -> FloatArray:
    """By how much the level's variance exceeds the change's for white errors.

    `shocks` (m, cells) have the one-step errors' covariance as their sum of outer products, and
    `sums` (2, cells) add changes up to levels. The error in a mean estimated from n periods acts
    as the same shock in every period, and so adds up faster than the errors themselves.
    """
    last, earlier, drift, level_drift = np.zeros((4, *shocks.shape))
    of_shocks, of_mean = np.zeros((2, steps, shocks.shape[1]))
    for step, change in enumerate(islice(responses(predictor, shocks), steps)):
        earlier, last = last, sums[0] * last + sums[1] * earlier + change
        drift, level_drift = drift + change, level_drift + last
        of_shocks[step] = (last**2 - change**2).sum(0)
        of_mean[step] = (level_drift**2 - drift**2).sum(0) / n
    return of_shocks.cumsum(0) + of_mean


def variance_ratios(errors: FloatArray, steps: int) -> FloatArray:
    """By horizon, the variance of a sum of one-step errors over the sum of their variances.

    This is Lo and MacKinlay's (1988) ratio, pooled over errors (n, cells) of unit size that are
    zero in gaps. It is kept at least one and rising, and beyond the horizons that the sample shows
    it stays as it is.
    """
    shown = min(steps, _MEASURED_STEPS, max(len(errors) // _PERIODS_A_STEP, 1))
    sums, squares = (np.pad(x.cumsum(0), [(1, 0), (0, 0)]) for x in (errors, errors**2))
    horizons = np.arange(1, shown + 1)
    ratios = np.array(
        [
            ((sums[h:] - sums[:-h]) ** 2).sum() / max((squares[h:] - squares[:-h]).sum(), 1e-300)
            for h in horizons
        ]
    )
    # Their correction: errors about an estimated mean cancel within the sample.
    ratios[1:] *= (len(errors) - 1) / (len(errors) - horizons[1:])
    return np.maximum.accumulate(np.maximum(ratios, 1.0))[np.minimum(np.arange(steps), shown - 1)]
