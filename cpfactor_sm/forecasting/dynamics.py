"""The VAR of the factors: its order, its fit and its forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.alerts import deferred
from ..numerics.linalg import lag_design, mT
from ..numerics.types import FloatArray, IntArray

_VAR = "statsmodels.tsa.vector_ar.var_model"
CRITERIA = "aic", "bic", "hqic", "fpe"


@dataclass(frozen=True)
class OrderRule:
    """A fixed order, or the criterion that picks one from 1 to `maxlags`."""

    order: int | None
    maxlags: int
    ic: str

    def choose(self, series: FloatArray) -> int:
        """The order for series (n, d)."""
        return self.order or int(select_order(series.T, self.maxlags, self.ic))


def select_order(series: FloatArray, maxlags: int, ic: str, least: int = 1) -> IntArray:
    """The order that statsmodels' search would pick for series (..., d, n).

    One QR decomposition holds the residuals of every order. Fitting each in turn costs more than
    the factor model itself.
    """
    d, n = series.shape[-2], series.shape[-1] - maxlags
    centred = series - series.mean(-1, keepdims=True)
    scaled = centred / np.maximum(np.abs(centred).max(-1, keepdims=True), 1e-300)
    targets = np.asarray(np.linalg.qr(mT(lag_design(scaled, maxlags)), mode="r"))[..., -d:]
    orders = np.arange(least, maxlags + 1)
    sizes = 1 + orders * d
    unexplained = (
        targets[..., None, :, :] * (np.arange(targets.shape[-2]) >= sizes[:, None])[..., None]
    )
    # The floor makes exactly predictable series tie, so that the penalty picks the lowest order.
    logdet = np.log(np.maximum(np.linalg.eigvalsh(mT(unexplained) @ unexplained) / n, 1e-14)).sum(
        -1
    )
    return orders[(logdet + penalty(ic, d, sizes, n)).argmin(-1)]


def penalty(ic: str, d: int, sizes: IntArray, n: int) -> FloatArray:
    """What a criterion adds to the log determinant, for d equations with `sizes` terms each."""
    return {
        "aic": 2 * d * sizes / n,
        "bic": np.log(n) * d * sizes / n,
        "hqic": 2 * np.log(np.log(n)) * d * sizes / n,
        "fpe": d * np.log((n + sizes) / (n - sizes)),
    }[ic]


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
    def estimate(cls, series: FloatArray, rule: OrderRule) -> Dynamics:
        """Fit series (n, d) by least squares."""
        n, d = series.shape
        if d == 0:
            return cls.none()
        order = rule.choose(series)
        unit = float(np.abs(series).max()) or 1.0  # keeps the constant and the lags alike in size
        fitted = statsmodels_fit(series / unit, order)
        params, errors = fitted.params.reshape(-1, d), fitted.resid.reshape(-1, d) * unit
        covariance = errors.T @ errors / (n - order - len(params))
        # Contiguous, as after loading a saved result, so that forecasts agree to the last bit.
        coefs = np.ascontiguousarray(mT(params[1:].reshape(order, d, d)))
        return cls(params[0] * unit, coefs, covariance)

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
