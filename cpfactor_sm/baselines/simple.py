"""Forecasts that ignore the matrix structure: zero, the mean, and one AR a cell."""

from typing import Any

import numpy as np
import pandas as pd

from ..base import PanelModel
from ..data.regressors import Regressors
from ..fitting import options
from ..forecasting.dynamics import OrderRule, lag_design, select_order
from ..numerics.linalg import mT
from ..numerics.types import FloatArray, IntArray, Output
from .results import BaselineResults

_BATCH_VALUES = 2**22


class Autoregressions:
    """An AR with a constant for each of many series (m, n), fitted in batches.

    statsmodels' AutoReg gives the same numbers, at a cost that rules out rolling studies.
    """

    def __init__(self, series: FloatArray, rule: OrderRule) -> None:
        self.series = series
        self.orders: IntArray = np.empty(len(series), dtype=int)
        self.params = np.zeros((len(series), rule.maxlags + 1))
        step = max(_BATCH_VALUES // (series.shape[1] * (rule.maxlags + 2)), 1)
        for start in range(0, len(series), step):
            self._fit(np.arange(start, min(start + step, len(series))), rule)

    def _fit(self, members: IntArray, rule: OrderRule) -> None:
        units = np.maximum(np.abs(self.series[members]).max(1), 1e-300)
        scaled = (self.series[members] / units[:, None])[:, None]
        self.orders[members] = rule.order or select_order(scaled, rule.maxlags, rule.ic, least=0)
        for order in np.unique(self.orders[members]):
            alike = self.orders[members] == order
            design = lag_design(scaled[alike], int(order))
            params = (np.linalg.pinv(mT(design[:, :-1])) @ mT(design[:, -1:]))[..., 0]
            params[:, 0] *= units[alike]
            self.params[members[alike], : order + 1] = params

    def forecast(self, steps: int) -> FloatArray:
        """The next values, shape (steps, m)."""
        recent = self.series[:, : -self.params.shape[1] : -1]
        out = np.empty((steps, len(recent)))
        for step in range(steps):
            out[step] = self.params[:, 0] + (self.params[:, 1:] * recent).sum(1)
            recent = np.column_stack([out[step], recent[:, :-1]])
        return out

    def residuals(self) -> FloatArray:
        """One-step errors after the longest lag, shape (m, n - maxlags)."""
        design = lag_design(self.series[:, None], self.params.shape[1] - 1)
        return design[:, -1] - (self.params[:, None] @ design[:, :-1])[:, 0]


class CellARResults(BaselineResults):
    """A fitted `CellAR`."""

    _title = "Cell-by-Cell AR"

    def __init__(self, model: PanelModel, rule: OrderRule, notes: list[str]) -> None:
        super().__init__(model, notes)
        self._rule = rule
        self._fits = Autoregressions(self._data.adjustment.remove(self._data.panel).T, rule)

    @property
    def orders(self) -> Output:
        """Each cell's order, (p, q)."""
        return self._labels.grid(self._fits.orders)

    def _adjusted_forecast(self, steps: int) -> FloatArray:
        return self._fits.forecast(steps)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        counts = pd.Series(self._fits.orders).value_counts().sort_index().rename_axis("order")
        how = "given" if self._rule.order else f"{self._rule.ic.upper()}, max {self._rule.maxlags}"
        return {"Orders": how}, {"Cells by order": counts.to_frame("cells")}


class CellAR(PanelModel):
    """One autoregression for each cell. It takes the parameters of `MatrixCPFactor`."""

    def fit(
        self, *, order: int | None = None, maxlags: int = options.MAXLAGS, ic: str = "aic"
    ) -> CellARResults:
        """Fit each cell by least squares, with a constant.

        Parameters
        ----------
        order : int, optional
            The order of every cell. By default `ic` chooses each from 0 to `maxlags`.
        maxlags : int, default 6
            The largest order tried.
        ic : {"aic", "bic", "hqic", "fpe"}, default "aic"
            The criterion.

        Returns
        -------
        BaselineResults
            With ``orders``, (p, q).
        """
        notes: list[str] = []
        return CellARResults(
            self, options.order_rule(order, maxlags, ic, self._data.core.nobs, 1, notes), notes
        )


class MeanResults(BaselineResults):
    """A fitted `HistoricalMean`."""

    _title = "Historical Mean"

    def _adjusted_forecast(self, steps: int) -> FloatArray:
        blocks = self._data.adjustment.blocks(self._data.panel)
        return np.tile(np.sum([b.sum(0) for _, b in blocks], axis=0) / self._data.nobs, (steps, 1))


class HistoricalMean(PanelModel):
    """Forecast each cell by its mean. It takes the parameters of `MatrixCPFactor`."""

    def fit(self) -> BaselineResults:
        """Compute the means, and the regression if there are regressors.

        Returns
        -------
        BaselineResults
        """
        return MeanResults(self)


class ZeroResults(BaselineResults):
    """A fitted `Zero`."""

    _title = "Zero Forecast"

    def _forecast(self, steps: int, regressors: Regressors | None) -> FloatArray:
        adjustment = self._data.adjustment
        slopes = slice(int(adjustment.constant), None)
        return adjustment.design(regressors, steps)[:, slopes] @ adjustment.coef[slopes]


class Zero(PanelModel):
    """Forecast zero, the usual yardstick for returns. It takes the parameters of `MatrixCPFactor`.

    With regressors, the forecast is their part alone, without the constant.
    """

    def fit(self) -> BaselineResults:
        """Return results whose forecasts are zero.

        Returns
        -------
        BaselineResults
        """
        return ZeroResults(self)
