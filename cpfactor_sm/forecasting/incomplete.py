"""Vector autoregressions of series in which some periods are missing."""

from typing import NamedTuple

import numpy as np

from ..numerics.linalg import lag_design, lagged, mT
from ..numerics.types import BoolArray, FloatArray, IntArray
from .orders import OrderRule, select_order

# Of regression and refilling. The coefficients move little after the third.
_ROUNDS = 4
# Predictions in a long gap stay within this multiple of the observed range, whatever the roots.
_REACH = 2.0
# A lag enters only if it was observed together with this many targets. Otherwise it would consist
# of the regression's own predictions.
_FEWEST_PAIRS = 3


class IncompleteVar(NamedTuple):
    """Orders (m,), coefficients (m, d, 1 + maxlags d), and the series with predictions in gaps."""

    orders: IntArray
    params: FloatArray
    series: FloatArray


def one_step_targets(seen: BoolArray) -> BoolArray:
    """The observed periods that follow an observed one; all observed ones if those are few."""
    following = seen & np.r_[True, seen[:-1]]
    return following if 2 * following.sum() >= seen.sum() else seen


def incomplete_var(
    series: FloatArray, seen: BoolArray, rule: OrderRule, least: int
) -> IncompleteVar:
    """Fit each of m sets of series (m, d, n) by least squares, where it was `seen` (m, n).

    Only observed periods are targets. A missing lag is replaced by its prediction from the past,
    which leaves the error uncorrelated with the regressors. `least` is the lowest order tried.
    """
    (m, d, n), mask, lags = series.shape, seen[:, None], rule.maxlags
    centre = (series * mask).sum(-1, keepdims=True) / mask.sum(-1, keepdims=True).clip(1)
    sizes = np.maximum(np.abs((series - centre) * mask).max((1, 2), keepdims=True), 1e-300)
    filled = np.pad((series - centre) * mask / sizes, [(0, 0), (0, 0), (lags, 0)])
    pairs = (lagged(mask * 1.0, lags) * mask[:, None]).sum(-1)[..., 0]
    shown = np.column_stack([np.ones(m), np.repeat(pairs >= _FEWEST_PAIRS, d, axis=1)])
    for _ in range(_ROUNDS):
        orders = np.full(m, rule.order or 0)
        if rule.order is None:
            orders = select_order(filled[..., lags:], lags, rule.ic, least, seen)
        design = lag_design(filled, lags) * mask * (np.arange(n) >= orders[:, None])[:, None]
        past = (
            design[:, :-d] * (shown * (np.arange(1 + lags * d) <= d * orders[:, None]))[..., None]
        )
        params = design[:, -d:] @ mT(past) @ np.linalg.pinv(past @ mT(past), hermitian=True)
        params[..., 1:] = _stationary(params[..., 1:])
        for t in np.flatnonzero(~seen.all(0)):
            rows = ~seen[:, t]
            recent = mT(filled[rows, :, t : t + lags])[:, ::-1].reshape(rows.sum(), -1, 1)
            predicted = params[rows, :, 0] + (params[rows, :, 1:] @ recent)[..., 0]
            filled[rows, :, t + lags] = np.clip(predicted, -_REACH, _REACH)
    drift = params[..., 1:] @ np.tile(centre, (1, lags, 1))
    params[..., :1] = params[..., :1] * sizes + centre - drift
    return IncompleteVar(orders, params, filled[..., lags:] * sizes + centre)


def _stationary(slopes: FloatArray) -> FloatArray:
    """Coefficients (m, d, lags d), with lag k over r^k where the largest root r exceeds one."""
    m, d, size = slopes.shape
    companion = np.tile(np.eye(size, k=-d), (m, 1, 1))
    companion[:, :d] = slopes
    roots = np.maximum(np.abs(np.linalg.eigvals(companion)).max(1), 1.0)
    return slopes / roots[:, None, None] ** (np.arange(size) // d + 1)
