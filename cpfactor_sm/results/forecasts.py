"""Forecasts with labels, and the object that carries their uncertainty."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..data.extend import next_periods
from ..data.labels import Labels, factor_names
from ..fitting.applied import Outlook
from ..numerics import checks
from ..numerics.types import FloatArray, Output
from .view import View


def prediction_bounds(outlook: Outlook, alpha: float) -> FloatArray:
    """Normal intervals, shape (m, cells, 2)."""
    half = -ndtri(checks.level(alpha) / 2) * outlook.se
    return np.stack([outlook.mean - half, outlook.mean + half], axis=-1)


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

    def __init__(self, labels: Labels, index: pd.Index, outlook: Outlook) -> None:
        self._labels, self._index, self._outlook = labels, index, outlook
        names = factor_names(outlook.factors.shape[1])
        self.predicted_mean: Output = labels.matrices(outlook.mean.copy(), index)
        self.se_mean: Output = labels.matrices(outlook.se.copy(), index)
        self.factors: Output = labels.table(outlook.factors, index, names)
        self.factors_se: Output = labels.table(outlook.factors_se, index, names)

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
        labels, bounds = self._labels, prediction_bounds(self._outlook, alpha)
        if not labels.labelled:
            return bounds.reshape(-1, *labels.shape, 2)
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
        values = np.dstack([*self._outlook[:2], prediction_bounds(self._outlook, alpha)]).reshape(
            -1, 4
        )
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self._labels.long_index(self._index), columns)


class ForecastMixin(View):
    """Predictions in and after the sample."""

    def forecast(self, steps: int | str = 1, exog: Any = None) -> Output:
        """Forecast the periods after the sample.

        Parameters
        ----------
        steps : int or date, default 1
            How many periods, or the last one.
        exog : array_like or DataFrame, optional
            The regressors in those periods. For a formula, a frame of its variables.

        Returns
        -------
        ndarray or DataFrame
            (steps, p, q), or a frame with the data's columns and the dates carried forward.
        """
        return self._data.future(self._applied.forecast(*self._data.future_regressors(steps, exog)))

    def get_forecast(self, steps: int | str = 1, exog: Any = None) -> ForecastResults:
        """Forecast with standard errors and prediction intervals.

        Parameters
        ----------
        steps : int or date, default 1
            How many periods, or the last one.
        exog : array_like or DataFrame, optional
            The regressors in those periods, which are taken as known.

        Returns
        -------
        ForecastResults
        """
        outlook = self._applied.outlook(*self._data.future_regressors(steps, exog))
        return ForecastResults(self._labels, self._labels.time.future(len(outlook.mean)), outlook)

    def nowcast(self, partial: Any, exog: Any = None) -> ForecastResults:
        """Update the forecast with the cells that are already published.

        Parameters
        ----------
        partial : array_like, DataFrame or DataArray
            The next periods, shaped like the data, with NaN where a cell is not yet published.
        exog : array_like or DataFrame, optional
            The regressors in those periods.

        Returns
        -------
        ForecastResults
            Published cells keep their values, with a standard error of 0.

        Notes
        -----
        Each period's surprises in the published cells are carried to the others by the covariance
        of the one-step errors, and to later periods by the forecast rule. A later period does not
        revise an earlier one.
        """
        values = next_periods(self._data.panel, partial)
        steps, regressors = self._data.future_regressors(len(values), exog)
        outlook = self._applied.outlook(steps, regressors, values.reshape(steps, -1))
        return ForecastResults(self._labels, self._labels.time.future(steps), outlook)

    def predict(self, start: Any = None, end: Any = None, exog: Any = None) -> Output:
        """Predict each period from those before it, and forecast past the sample.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last period, by position or label. By default, the whole sample.
        exog : array_like or DataFrame, optional
            The regressors for the periods after the sample, up to `end`.

        Returns
        -------
        ndarray or DataFrame
            One-step predictions, NaN in the first periods, which lack the VAR's lags.
        """
        time, n = self._labels.time, self._data.nobs
        first = 0 if start is None else time.position(start)
        last = n - 1 if end is None else time.position(end)
        if not 0 <= first <= last:
            raise ValueError(f"start={start!r} must lie in or after the sample, and not after end.")
        values, index = (
            self._fit.adjustment.restore(self._applied.one_step(), self._data.panel.regressors),
            time.index,
        )
        if last >= n:
            values = np.vstack(
                [values, self._applied.forecast(*self._data.future_regressors(last - n + 1, exog))]
            )
            index = index.append(time.future(last - n + 1))
        return self._labels.matrices(values[first : last + 1], index[first : last + 1])
