"""What draws of single periods miss of the sampling error of a variance.

Squares depend on each other in two ways: through the series' own autocorrelation, and through a
volatility that moves slowly. The cells' residuals show a common volatility far more clearly than
any one series does. Series have time last, and are zero where they were not `seen`.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..numerics.types import BoolArray, FloatArray
from .calibration import FEWEST_DEGREES
from .dependence import fit_dependence

# A shock's variance is taken to move at most with the square of the common variance.
_LARGEST_ELASTICITY = 2.0
# So many series are modelled at a time, which bounds the memory.
_SERIES_AT_ONCE = 500


class CommonVariance(NamedTuple):
    """Each period's variance (n,) relative to its mean, and the error of that mean.

    `error` is the standard error of the mean's log that is due to persistence alone, and `degrees`
    are its degrees of freedom.
    """

    levels: FloatArray
    error: float
    degrees: float

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Replicates of that error. They are cut off at the t law's 0.1% points, to stay finite."""
        return self.error * scipy.special.stdtrit(self.degrees, rng.uniform(0.001, 0.999, count))

    def elasticities(self, shocks: FloatArray, seen: BoolArray) -> FloatArray:
        """By how much the variance of each shock (d, n) moves with the common variance."""
        if not self.error:
            return np.zeros(len(shocks))
        # The log is the instrument, since a few turbulent periods would decide least squares.
        levels, squares = self.levels[seen], shocks[:, seen] ** 2
        logs = np.log(levels) - np.log(levels).mean()
        slopes = squares @ logs / squares.mean(1) * levels.mean() / (levels @ logs)
        return np.clip(slopes, 0, _LARGEST_ELASTICITY)


def common_variance(levels: FloatArray) -> CommonVariance:
    """Model the log of the cells' mean standardized square (n,), which is zero if none was seen."""
    seen, n = levels > 0, len(levels)
    if not seen.any():
        return CommonVariance(np.ones(n), 0.0, float(n))
    levels = np.where(seen, levels / levels[seen].mean(), 1.0)
    logs = (np.log(levels) - np.log(levels[seen]).mean()) * seen
    ratio = float(np.clip(fit_dependence(logs[None], seen[None]).variance_ratios(n)[0], 1, n / 2))
    # For an AR(1), the log of an estimated long-run variance has a variance of 4 ratio / n.
    degrees = max(n / ratio / 2, FEWEST_DEGREES)
    return CommonVariance(
        levels, float(np.sqrt(logs[seen].var() * (ratio - 1) / (n - ratio))), degrees
    )


def variance_widening(series: FloatArray, seen: BoolArray) -> FloatArray:
    """The error of each series' mean square, over what it would be with independent periods.

    For normal series the squares' autocorrelations are those of the series, squared. The squares'
    own model counts if it shows more, as under a volatility that is the series' own.
    """
    n, ratios = series.shape[1], []
    for start in range(0, len(series), _SERIES_AT_ONCE):
        part, mask = (x[start : start + _SERIES_AT_ONCE] for x in (series, seen))
        correlations = fit_dependence(part, mask).autocorrelations(n)
        means = (part**2).sum(1, keepdims=True) / np.maximum(mask.sum(1, keepdims=True), 1)
        own = fit_dependence((part**2 - means) * mask, mask).variance_ratios(n)
        ratios.append(np.maximum(2 * correlations**2 @ (1 - np.arange(n) / n) - 1, own))
    ratio = np.minimum(np.concatenate(ratios), n / 2)
    return np.sqrt(ratio * (n - 1) / (n - ratio))  # the sample's own spread is short by ratio / n
