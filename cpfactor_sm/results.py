"""The results of a fitted CP-factor model."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ValueWarning

from . import _checks, storage
from ._typing import FloatArray, Output
from .data.extend import conformed, joined
from .data.labels import factor_names
from .data.panel import Panel
from .estimators import Rank, Sample
from .fit import Fit
from .forecasting.dynamics import statsmodels_fit
from .forecasting.intervals import ForecastResults, forecast_variances
from .inference.diagnostics import RankDiagnostics, diagnose
from .inference.whiteness import WhitenessResults, residual_sample, whiteness
from .options import WHITENESS_LAGS, lag_count
from .parameters import ParameterMixin
from .plotting import PlotMixin
from .reporting.summary import summarize

if TYPE_CHECKING:
    from .model import MatrixCPFactor


class MatrixCPFactorResults(ParameterMixin, PlotMixin):
    """A fitted CP-factor model, from `MatrixCPFactor.fit` or `load`.

    Attributes
    ----------
    model : MatrixCPFactor
        The model, with the data.
    """

    def __init__(self, fit: Fit, model: MatrixCPFactor | None = None) -> None:
        self._fit = fit
        self.model = model or fit.model
        self._labels = self.model._panel.labels

    def __repr__(self) -> str:
        return f"<MatrixCPFactorResults: method={self.method!r}, {self.rank}, nobs={self.nobs}>"

    @property
    def nobs(self) -> int:
        """The number of periods, n."""
        return self.model.nobs

    @property
    def method(self) -> str:
        """The estimator."""
        return self._fit.settings.method

    @property
    def rank(self) -> Rank:
        """The named tuple (d, d1, d2); all zero if ``"iv"`` found no factor."""
        return self._fit.estimate.rank

    @property
    def identified(self) -> bool:
        """Whether A and B are unique, up to the order and signs of their columns."""
        return self._fit.estimate.identification.identified

    @property
    def converged(self) -> bool:
        """Whether the iteration behind A and B converged."""
        return self._fit.estimate.converged

    @property
    def row_basis(self) -> Output:
        """P, (p, d1): an orthonormal basis of the columns of A."""
        names = factor_names(self.rank.d1, "p")
        return self._labels.table(self._fit.estimate.row_basis, self._labels.rows, names)

    @property
    def col_basis(self) -> Output:
        """Q, (q, d2): an orthonormal basis of the columns of B."""
        names = factor_names(self.rank.d2, "q")
        return self._labels.table(self._fit.estimate.col_basis, self._labels.cols, names)

    @property
    def factor_basis(self) -> Output:
        """W, (d1 d2, d), for the paper's column-major vec."""
        d, d1, d2 = self.rank
        index = [f"{a}.{b}" for b in factor_names(d2, "q") for a in factor_names(d1, "p")]
        values = self._fit.estimate.patterns.T.reshape(d1 * d2, d)
        return self._labels.table(values, index, factor_names(d, "w"))

    def _scores(self, readout: FloatArray) -> FloatArray:
        return self._fit.adjustment.scores(self.model._panel, readout)

    def _series(self, readout: FloatArray, stem: str) -> Output:
        names = factor_names(len(readout), stem)
        return self._labels.table(self._scores(readout), self._labels.time.index, names)

    @property
    def factors(self) -> Output:
        """x_t, (n, d), by falling variance: the least-squares weights of the matrices a b'."""
        return self._series(self._fit.estimate.cp_readout(), "f")

    @property
    def reduced_factors(self) -> Output:
        """The series W' vec(P' Y_t Q), (n, d), which need no identification."""
        return self._series(self._fit.estimate.reduced_basis(), "w")

    @cached_property
    def _states(self) -> FloatArray:
        fit = self._fit
        return fit.states if self.model is fit.model else self._scores(fit.readout)

    def _restored(self, states: FloatArray) -> FloatArray:
        return self._fit.adjustment.restore(states @ self._fit.basis, self.model._panel.regressors)

    def _fitted(self) -> FloatArray:
        return self._restored(self._states)

    def _residuals(self) -> FloatArray:
        return self.model._panel.checked_values().reshape(self.nobs, -1) - self._fitted()

    @property
    def fittedvalues(self) -> Output:
        """The common component, with the means and regressors, in the data's units."""
        return self._labels.matrices(self._fitted())

    @property
    def resid(self) -> Output:
        """The data, with any gaps filled, less `fittedvalues`."""
        return self._labels.matrices(self._residuals())

    @cached_property
    def _sums_of_squares(self) -> tuple[float, float]:
        """Of the residuals, and of the data about its cell means, on the fitted scale."""
        fit, panel = self._fit, self.model._panel
        mean = panel.values.mean(0, dtype=float).ravel()
        residual = total = 0.0
        for rows, block in fit.adjustment.blocks(panel):
            residual += float(((block - self._states[rows] @ fit.basis) ** 2).sum())
            centred = panel.values[rows].reshape(block.shape) - mean
            total += float(((centred / fit.adjustment.scale) ** 2).sum())
        return residual, total or np.nan

    @property
    def rsquared(self) -> float:
        """The share of the variance about the cell means that factors and regressors explain."""
        residual, total = self._sums_of_squares
        return 1 - residual / total

    @property
    def variance_shares(self) -> Output:
        """Each factor's variance over the data's. Correlated factors' shares do not add up."""
        variances = np.asarray(self.factors).var(0) * self.nobs / self._sums_of_squares[1]
        return self._labels.vector(variances, factor_names(self.rank.d))

    @property
    def exog_params(self) -> Output:
        """Each cell's regression coefficients, (k, p, q), after the constant if there is one."""
        adjustment = self._fit.adjustment
        names = pd.Index(["const"] * adjustment.constant + self.model.exog_names, dtype=object)
        return self._labels.matrices(adjustment.coef.copy(), names)

    @cached_property
    def var_results(self) -> Any:
        """The factors' dynamics, as statsmodels' VAR results, or its AR results when d = 1."""
        fit = self._fit
        if not self.rank.d:
            return None
        series: Any = fit.states
        labels = fit.model._panel.labels
        if labels.labelled:
            series = pd.DataFrame(series, labels.time.regular_index(), fit.state_names)
        return statsmodels_fit(series, fit.dynamics.order)

    def _forecast(self, steps: Any, exog: Any) -> tuple[FloatArray, FloatArray, Any]:
        """Forecasts of the cells and of the VAR's series, with the future regressors."""
        fit = self._fit
        steps, regressors = self.model._future_regressors(steps, exog)
        states = fit.dynamics.forecast(self._states, steps)
        return fit.adjustment.restore(states @ fit.basis, regressors), states, regressors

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
        return self.model._future(self._forecast(steps, exog)[0])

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
        fit, adjustment = self._fit, self._fit.adjustment
        mean, states, regressors = self._forecast(steps, exog)
        variances, covariances = forecast_variances(
            fit.dynamics, fit.basis, fit.error_variances, len(mean), fit.model.nobs
        )
        variances += adjustment.leverage(regressors, len(mean))[:, None] * fit.error_variances
        to_factors = fit.estimate.cp_readout() @ fit.basis.T
        factor_variances = ((to_factors @ covariances) * to_factors).sum(-1)
        return ForecastResults(
            self._labels,
            (mean, np.sqrt(np.maximum(variances, 0)) * adjustment.scale),
            (states @ to_factors.T, np.sqrt(np.maximum(factor_variances, 0))),
        )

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
        time, n = self._labels.time, self.nobs
        first = 0 if start is None else time.position(start)
        last = n - 1 if end is None else time.position(end)
        if not 0 <= first <= last:
            raise ValueError(f"start={start!r} must lie in or after the sample, and not after end.")
        values, index = self._restored(self._fit.dynamics.one_step(self._states)), time.index
        if last >= n:
            values = np.vstack([values, self._forecast(last - n + 1, exog)[0]])
            index = index.append(time.future(last - n + 1))
        return self._labels.matrices(values[first : last + 1], index[first : last + 1])

    def summary(self, alpha: float = 0.05, max_rows: int | None = 48) -> Summary:
        """Tabulate the fit. The first call runs the bootstrap.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        max_rows : int or None, default 48
            About the most rows in a table. Longer ones show each factor's largest loadings.
            None shows all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        rows = None if max_rows is None else _checks.integer(max_rows, "max_rows")
        return summarize(self, _checks.level(alpha), rows)

    def rank_diagnostics(self, reps: int = 200) -> RankDiagnostics:
        """Show how firm the ranks are, and whether the loadings are unique.

        Parameters
        ----------
        reps : int, default 200
            Bootstrap replicates in which the ranks are selected again. The blocks, seed and
            ``n_jobs`` are those of ``cov_kwds``.

        Returns
        -------
        RankDiagnostics
            A printable object whose attributes are DataFrames.
        """
        fit = self._fit
        options = replace(fit.bootstrap_options, reps=_checks.integer(reps, "reps"))
        return diagnose(fit.sample, fit.settings, fit.estimate, options)

    def _residual_sample(self) -> Sample:
        self.model._check_estimable()
        sample = residual_sample(self.model._sample, self._states, self._fit.longest_lag)
        if sample is None:
            raise ValueError("The factors fit the data exactly, so there are no residuals to test.")
        return sample

    def test_whiteness(self, nlags: int = WHITENESS_LAGS, signif: float = 0.05) -> WhitenessResults:
        """Test the residuals for serial dependence, the sign of a factor left out.

        Parameters
        ----------
        nlags : int, default 10
            The lags tested.
        signif : float, default 0.05
            The significance level.

        Returns
        -------
        WhitenessResults

        Notes
        -----
        The test holds when pq exceeds n, and when the noise is correlated across cells or changes
        in volatility. Each cell is first regressed on the factors, with their past as instruments,
        so that error in the loadings is not mistaken for dependence.
        """
        nlags = lag_count(nlags, "nlags", self.nobs, [])
        return whiteness(self._residual_sample(), nlags, _checks.level(signif, "signif"))

    def apply(self, endog: Any, exog: Any = None, refit: bool = False) -> MatrixCPFactorResults:
        """Use the fitted model on other data.

        Parameters
        ----------
        endog : array_like, DataFrame or DataArray
            Data with the same rows and columns. Labels may come in any order.
        exog : array_like or DataFrame, optional
            Its regressors.
        refit : bool, default False
            Estimate everything again, with the same options. Otherwise the loadings, means and
            VAR stay as they are.

        Returns
        -------
        MatrixCPFactorResults
        """
        return self._on(conformed(self.model._panel, endog, exog, follows=False), refit)

    def append(self, endog: Any, exog: Any = None, refit: bool = False) -> MatrixCPFactorResults:
        """Extend the sample by later periods.

        Parameters
        ----------
        endog : array_like, DataFrame or DataArray
            The new periods. An array takes the next dates.
        exog : array_like or DataFrame, optional
            Their regressors.
        refit : bool, default False
            Estimate everything again on the longer sample, with the same options.

        Returns
        -------
        MatrixCPFactorResults
        """
        old = self.model._panel.observed()
        return self._on(joined(old, conformed(old, endog, exog, follows=True)), refit)

    def _on(self, panel: Panel, refit: bool) -> MatrixCPFactorResults:
        fit = self._fit
        model = self.model._of(panel, **self.model._data_options)
        for alert in model._panel.alerts:
            model._warn(alert, ValueWarning)
        if _checks.flag(refit, "refit"):
            if fit.settings.xi is not None:
                raise ValueError(
                    "The given xi does not cover the new data. Call fit with a new xi."
                )
            model._check_estimable()
            return model.fit(**fit.arguments())
        if model.nobs < fit.dynamics.order:
            raise ValueError(
                f"The VAR needs {fit.dynamics.order} periods, but endog has {model.nobs}."
            )
        return MatrixCPFactorResults(fit, model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, with their data and bootstrap replicates, to one file.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced in one step, so a failure leaves an older one whole.

        Notes
        -----
        The file is a zip archive of arrays and JSON, with no pickle inside. A bootstrap that has
        not run yet runs now.
        """
        storage.save(path, self._fit, self.model)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> MatrixCPFactorResults:
        """Read results that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        MatrixCPFactorResults

        Raises
        ------
        ValueError
            If the file is cut off, is not a saved result, or has a newer format.
        """
        from .model import MatrixCPFactor  # which imports this module

        return cls(*storage.load(path, MatrixCPFactor))
