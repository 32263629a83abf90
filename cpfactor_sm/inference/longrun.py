"""Means of dependent series, judged by fixed smoothing.

The variance comes from the first few cosine waves, and the t law allows for how few they are
(Lazarus, Lewis, Stock and Watson 2018; Coroneo and Iacone 2020).
"""

import numpy as np
import scipy

from ..numerics.types import FloatArray

# Lazarus, Lewis, Stock and Watson advise 0.4 n^(2/3) waves for a test at 5%.
_WAVES_FACTOR = 0.4


def cosine_sums(series: FloatArray, count: int) -> FloatArray:
    """Sums of series (n, ...) against cosines, each about as variable as root n times the mean."""
    n = len(series)
    angles = np.pi * np.outer(np.arange(1, count + 1), np.arange(n) + 0.5) / n
    return np.sqrt(2 / n) * np.cos(angles) @ series


def diebold_mariano(differences: FloatArray, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean loss difference of zero."""
    n = len(differences)
    if n < max(2 * horizon, 4) or np.ptp(differences) == 0:
        return np.nan, np.nan
    # Errors overlap for `horizon` periods, so the waves must be several times as long.
    count = max(min(int(_WAVES_FACTOR * n ** (2 / 3)), n // (2 * horizon)), 1)
    variance = np.mean(cosine_sums(differences, count) ** 2)
    statistic = float(differences.mean() * np.sqrt(n / variance))
    return statistic, float(2 * scipy.special.stdtr(count, -abs(statistic)))
