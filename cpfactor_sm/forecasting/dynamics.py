"""The VAR of the factors: its order, its fit and its forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.alerts import deferred
from ..numerics.linalg import lag_design, mT
from ..numerics.types import BoolArray, FloatArray
from .incomplete import incomplete_var, one_step_targets
from .orders import OrderRule

_VAR = "statsmodels.tsa.vector_ar.var_model"


def statsmodels_fit(series: Any, order: int) -> Any:
    """A VAR with a constant, or an AR for one series, which statsmodels' VAR refuses."""
    if series.shape[1] == 1:
        return (
            deferred("statsmodels.tsa.ar_model")
            .AutoReg(series.squeeze(axis=1), order, trend="c")
            .fit()
        )
    return deferred(_VAR).VAR(series).fit(order, trend="c")


@dataclass(frozen=True)
class Dynamics:
    """x_t = intercept + sum_k coefs[k-1] x_{t-k} + u_t, where u_t has `covariance`."""

    intercept: FloatArray
    coefs: FloatArray
    covariance: FloatArray

    @classmethod
    def estimate(
        cls, series: FloatArray, rule: OrderRule, seen: BoolArray | None = None
    ) -> Dynamics:
        """Fit series (n, d) by least squares, in the periods that were `seen`."""
        n, d = series.shape
        if d == 0:
            return cls.none()
        if seen is not None and not seen.all():
            return cls._with_gaps(series, rule, seen)
        order = rule.choose(series)
        unit = float(np.abs(series).max()) or 1.0  # keeps the constant and the lags alike in size
        fitted = statsmodels_fit(series / unit, order)
        params, errors = fitted.params.reshape(-1, d), fitted.resid.reshape(-1, d) * unit
        covariance = errors.T @ errors / (n - order - len(params))
        # Contiguous, as after loading a saved result, so that forecasts agree to the last bit.
        coefs = np.ascontiguousarray(mT(params[1:].reshape(order, d, d)))
        return cls(params[0] * unit, coefs, covariance)

    @classmethod
    def _with_gaps(cls, series: FloatArray, rule: OrderRule, seen: BoolArray) -> Dynamics:
        found, d = incomplete_var(series.T[None], seen[None], rule, least=1), series.shape[1]
        order = int(found.orders[0])
        params, design = found.params[0, :, : 1 + order * d], lag_design(found.series[0], order)
        errors = (design[-d:] - params @ design[:-d])[:, one_step_targets(seen)[order:]]
        df = max(errors.shape[1] - params.shape[1], errors.shape[1] / 2, 1)
        coefs = np.ascontiguousarray(params[:, 1:].reshape(d, order, d).swapaxes(0, 1))
        return cls(params[:, 0].copy(), coefs, errors @ errors.T / df)

    @classmethod
    def none(cls) -> Dynamics:
        """The VAR of no series."""
        return cls(np.empty(0), np.empty((0, 0, 0)), np.empty((0, 0)))

    @property
    def order(self) -> int:
        """The number of lags."""
        return len(self.coefs)

    def forecast(self, series: FloatArray, steps: int) -> FloatArray:
        """The next values of series (n, d), shape (steps, d)."""
        if not self.order:
            return np.empty((steps, 0))
        return deferred(_VAR).forecast(
            series[-self.order :], self.coefs, self.intercept[None], steps
        )

    def error_covariances(self, steps: int) -> FloatArray:
        """The covariance of the forecast error at each horizon, shape (steps, d, d)."""
        if not self.order:
            return np.empty((steps, 0, 0))
        responses = deferred(_VAR).ma_rep(self.coefs, steps - 1)
        return np.cumsum(responses @ self.covariance @ mT(responses), axis=0)

    def largest_root(self) -> float:
        """The largest modulus among the companion matrix's eigenvalues; stable if below one."""
        companion = deferred(_VAR).util.comp_matrix(self.coefs)
        return float(np.abs(np.linalg.eigvals(companion)).max())
