"""The matrix autoregression of Chen, Xiao and Yang (2021)."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import FloatArray, Output
from ..base import PanelModel
from ..estimators.linalg import column_signs, mT
from .results import BaselineResults

_MAX_SWEEPS = 1000
_TOLERANCE = 1e-7


def _left_coefficient(present: FloatArray, past: FloatArray, right: FloatArray) -> FloatArray:
    """The A of least squares in Y_t = A Y_{t-1} B' for fixed B, with data laid out (p, n, q)."""
    mixed = (past.reshape(-1, len(right)) @ right.T).reshape(len(past), -1)
    targets = present.reshape(len(present), -1)
    return np.linalg.lstsq(mixed @ mixed.T, mixed @ targets.T, rcond=1e-12)[0].T


def _least_squares(data: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
    """Alternate between A and B, starting from B = I."""
    by_row, by_col = (
        [np.ascontiguousarray(part.swapaxes(0, 1)) for part in (side[1:], side[:-1])]
        for side in (data, mT(data))
    )
    left, right = np.zeros((data.shape[1],) * 2), np.eye(data.shape[2])
    for _ in range(_MAX_SWEEPS):
        before, left = left, _left_coefficient(by_row[0], by_row[1], right)
        left *= column_signs(left.reshape(-1, 1)) / (np.linalg.norm(left) or 1.0)
        right = _left_coefficient(by_col[0], by_col[1], left)
        if np.linalg.norm(left - before) < _TOLERANCE:
            return left, right, True
    return left, right, False


class MARResults(BaselineResults):
    """A fitted `MAR`."""

    _title = "Matrix AR(1)"

    def __init__(self, model: PanelModel) -> None:
        super().__init__(model)
        data = model._adjustment.remove(model._panel).reshape(model._panel.values.shape)
        self._left, self._right, self.converged = _least_squares(data)
        self._last = data[-1].copy()
        self.rss = float(((data[1:] - self._left @ data[:-1] @ self._right.T) ** 2).sum())

    @property
    def row_coef(self) -> Output:
        """A, (p, p), with Frobenius norm one."""
        return self._labels.table(self._left, self._labels.rows, self._labels.rows)

    @property
    def col_coef(self) -> Output:
        """B, (q, q)."""
        return self._labels.table(self._right, self._labels.cols, self._labels.cols)

    def _adjusted_forecast(self, steps: int) -> FloatArray:
        path = [self._last]
        for _ in range(steps):
            path.append(self._left @ path[-1] @ self._right.T)
        return np.reshape(path[1:], (steps, -1))

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        roots = [np.abs(np.linalg.eigvals(side)).max() for side in (self._left, self._right)]
        facts = {"RSS": self.rss, "Largest root": roots[0] * roots[1], "Converged": self.converged}
        frames = {"Row coefficients": self.row_coef, "Column coefficients": self.col_coef}
        return facts, {title: pd.DataFrame(values) for title, values in frames.items()}


class MAR(PanelModel):
    """The model ``Y_t = A Y_{t-1} B' + e_t``. It takes the parameters of `MatrixCPFactor`.

    With ``cell_means=False`` it has no intercept, as published.

    References
    ----------
    Chen, R., Xiao, H. and Yang, D. (2021). Autoregressive models for matrix-valued time series.
    """

    def fit(self) -> MARResults:
        """Fit by alternating least squares.

        Returns
        -------
        BaselineResults
            With ``row_coef``, ``col_coef``, ``rss`` and ``converged``.
        """
        results = MARResults(self)
        if not results.converged:
            self._warn("The least squares of MAR did not converge.", ConvergenceWarning)
        return results
