"""Bootstrap replicates of the loadings, for any method."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import ArpackError

from .._typing import BoolArray, FloatArray
from ..estimators import METHODS, CPEstimate, Loadings, Sample, Settings
from ..estimators.linalg import mT
from .resampling import BootstrapOptions, map_replicates


@dataclass(frozen=True)
class Draws:
    """The replicates that succeeded, as rows laid out like the parameters, and the failures."""

    values: FloatArray
    failed: int

    @property
    def reliable(self) -> bool:
        """Whether most replicates succeeded. If not, the rest would understate the errors."""
        return len(self.values) >= max(self.failed, 2)

    @property
    def problem(self) -> str:
        """What to tell the user if many replicates failed."""
        total = self.failed + len(self.values)
        if self.failed <= 0.1 * total:
            return ""
        effect = "may be too small" if self.reliable else "are withheld"
        return (
            f"{self.failed} of {total} bootstrap replicates failed, so the standard errors "
            f"{effect}. The ranks may be too large."
        )


def stacked(rows: FloatArray, cols: FloatArray) -> FloatArray:
    """A then B as one vector, each factor by factor, shape (..., (p + q) d)."""
    parts = [mT(x).reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1]) for x in (rows, cols)]
    return np.concatenate(parts, axis=-1)


def identified_parameters(estimate: CPEstimate) -> BoolArray:
    """Which parameters are unique. A side of rank one is, even where the other side is not."""
    d, d1, d2 = estimate.rank
    whole = estimate.identification.identified
    sizes = len(estimate.row_loadings) * d, len(estimate.col_loadings) * d
    return np.repeat([whole or d1 == 1, whole or d2 == 1], sizes)


def aligned(loadings: Loadings, estimate: CPEstimate) -> FloatArray:
    """Replicates matched to the estimate's factors by optimal assignment, then by sign."""
    sides = (loadings.rows, estimate.row_loadings), (loadings.cols, estimate.col_loadings)
    closeness = np.abs((sides[0][1].T @ sides[0][0]) * (sides[1][1].T @ sides[1][0]))
    order = np.array([linear_sum_assignment(-np.nan_to_num(c))[1] for c in closeness])
    matched = []
    for drawn, target in sides:
        drawn = np.take_along_axis(drawn, order[:, None, :], axis=2)
        matched.append(drawn * np.where((drawn * target).sum(1, keepdims=True) < 0, -1.0, 1.0))
    return stacked(*matched)


def _replicate(batch: Sample, settings: Settings, estimate: CPEstimate) -> FloatArray:
    """The replicates of one batch that converged to finite values."""
    assert batch.weights is not None
    try:
        with np.errstate(all="ignore"):
            loadings = METHODS[settings.method].replicate(batch, settings, estimate)
    except (np.linalg.LinAlgError, ArpackError):
        if len(batch.weights) == 1:
            return np.empty((0, estimate.row_loadings.size + estimate.col_loadings.size))
        singles = (batch.reweighted(weights[None]) for weights in batch.weights)
        return np.vstack([_replicate(single, settings, estimate) for single in singles])
    values = aligned(loadings, estimate)
    return values[loadings.converged & np.isfinite(values).all(1)]


def bootstrap_loadings(
    sample: Sample, settings: Settings, estimate: CPEstimate, options: BootstrapOptions
) -> Draws:
    """Estimate the loadings again in each replicate, with the ranks held fixed."""
    d, d1, d2 = estimate.rank
    width = 2 * settings.lags + 4 * d1 * d2
    width += (d**4 + settings.factor_lags * (d1 * d2) ** 2) // sample.n
    if settings.method == "hope":
        width += d * max(sample.p, sample.q)
    values = np.vstack(map_replicates(_replicate, sample, options, (settings, estimate), width))
    return Draws(values, options.reps - len(values))
