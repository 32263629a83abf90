"""Forecast uncertainty, and the object that carries it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.stats import norm

from .. import _checks
from .._typing import BoolArray, FloatArray, Output
from ..data.labels import Labels, factor_names
from .dynamics import Dynamics


def one_step_variances(
    blocks: Iterable[tuple[slice, FloatArray]],
    predicted: FloatArray,
    basis: FloatArray,
    filled: BoolArray | None,
    fitted_terms: int,
) -> FloatArray:
    """Each cell's mean squared one-step error in the sample, shape (pq,).

    It holds the VAR's error, the cell's own noise and their covariance. Filled values are left
    out, as they have no noise. `fitted_terms` corrects for what was estimated.
    """
    squares, counts = np.zeros(basis.shape[1]), np.zeros(basis.shape[1])
    for rows, block in blocks:
        errors = block - predicted[rows] @ basis
        if filled is not None:
            errors[filled[rows].reshape(errors.shape)] = np.nan
        squares += np.nansum(errors**2, axis=0)
        counts += np.isfinite(errors).sum(0)
    usable = counts > 2 * fitted_terms
    own = squares / np.maximum(counts - fitted_terms, 1)
    # A cell that is hardly ever observed borrows the largest variance.
    return np.where(usable, own, own[usable].max()) if usable.any() else own


def forecast_variances(
    dynamics: Dynamics, basis: FloatArray, one_step: FloatArray, steps: int, n: int
) -> tuple[FloatArray, FloatArray]:
    """Variances of the cells' errors (steps, pq), and covariances of the VAR's (steps, d, d)."""
    covariances = dynamics.error_covariances(steps)
    # Estimated coefficients add this share to the VAR's one-step variance, and about as much
    # further out.
    covariances = covariances * (1 + (len(basis) * dynamics.order + 1) / n)
    added = ((covariances - dynamics.covariance) @ basis * basis).sum(1)
    return one_step + added, covariances


class ForecastResults:
    """Forecasts with their uncertainty, from `MatrixCPFactorResults.get_forecast`.

    Attributes
    ----------
    predicted_mean : ndarray or DataFrame
        The forecasts: (steps, p, q), or a frame with the data's columns.
    se_mean : ndarray or DataFrame
        Standard errors of the forecasts, the noise of each cell included.
    factors, factors_se : ndarray or DataFrame
        Forecasts of the factors x_t, (steps, d), and their standard errors.
    """

    def __init__(
        self,
        labels: Labels,
        cells: tuple[FloatArray, FloatArray],
        factors: tuple[FloatArray, FloatArray],
    ) -> None:
        self._labels, (self._mean, self._se) = labels, cells
        self._index = labels.time.future(len(self._mean))
        names = factor_names(factors[0].shape[1])
        self.predicted_mean: Output = labels.matrices(self._mean.copy(), self._index)
        self.se_mean: Output = labels.matrices(self._se.copy(), self._index)
        self.factors: Output = labels.table(factors[0], self._index, names)
        self.factors_se: Output = labels.table(factors[1], self._index, names)

    def _bounds(self, alpha: float) -> FloatArray:
        half = norm.isf(_checks.level(alpha) / 2) * self._se
        return np.stack([self._mean - half, self._mean + half], axis=-1)

    def conf_int(self, alpha: float = 0.05) -> Output:
        """Normal prediction intervals for every cell.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        ndarray or DataFrame
            (steps, p, q, 2), or columns ``lower`` and ``upper`` by time, row and column.
        """
        labels, bounds = self._labels, self._bounds(alpha)
        if not labels.labelled:
            return bounds.reshape(-1, len(labels.rows), len(labels.cols), 2)
        return pd.DataFrame(
            bounds.reshape(-1, 2), labels.long_index(self._index), ["lower", "upper"]
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Forecasts, standard errors and intervals as one long table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` by time, row and column.
        """
        values = np.dstack([self._mean, self._se, self._bounds(alpha)]).reshape(-1, 4)
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self._labels.long_index(self._index), columns)
