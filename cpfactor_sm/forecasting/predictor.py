"""What every forecast rule gives: a linear recursion on the adjusted cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.types import BoolArray, FloatArray
from .dynamics import Dynamics

Blocks = Iterable[tuple[slice, FloatArray]]


@dataclass(frozen=True)
class Factors:
    """Series `readout` (d, cells) times the data, which multiply `basis` and follow a VAR."""

    basis: FloatArray
    readout: FloatArray
    dynamics: Dynamics


class Predictor(Protocol):
    """A fitted rule. Arrays have periods, then cells or states, last, and may have more axes."""

    @property
    def order(self) -> int:
        """How many periods a prediction needs."""

    def states(self, values: FloatArray) -> FloatArray:
        """What the rule remembers of each period."""

    def predict(self, states: FloatArray) -> FloatArray:
        """The period after each run of `order` states: m states give m - order + 1 periods."""

    def variances(
        self, one_step: FloatArray, readout: FloatArray, steps: int, n: int
    ) -> tuple[FloatArray, FloatArray]:
        """Forecast variances of the cells (steps, cells) and of `readout` times them (steps, d).

        `one_step` holds the cells' variances in the sample, which had n periods.
        """


def lag_sum(coefs: FloatArray, series: FloatArray) -> FloatArray:
    """sum_k coefs[k] x_{t-k} for matrices (order, d, d) and series (..., m, d), where it exists."""
    order, m = len(coefs), series.shape[-2]
    terms = (series[..., order - 1 - k : m - k, :] @ coef.T for k, coef in enumerate(coefs))
    return sum(terms, np.zeros((*series.shape[:-2], m - order + 1, series.shape[-1])))


def paths(predictor: Predictor, history: FloatArray, shocks: FloatArray) -> FloatArray:
    """What follows `history` (order, cells) when `shocks` (..., steps, cells) are the errors."""
    start, out = predictor.states(history), np.empty(shocks.shape)
    states = np.broadcast_to(start, (*shocks.shape[:-2], *start.shape))
    for step in range(shocks.shape[-2]):
        now = slice(step, step + 1)
        out[..., now, :] = predictor.predict(states) + shocks[..., now, :]
        states = np.concatenate([states, predictor.states(out[..., now, :])], -2)[..., 1:, :]
    return out


def one_step(
    predictor: Predictor, blocks: Blocks
) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Each run of periods with its predictions from the past, NaN where that is too short."""
    past = None
    for rows, block in blocks:
        states = predictor.states(block)
        if past is None:
            past = np.full((predictor.order, states.shape[1]), np.nan)
        states = np.vstack([past, states])
        past = states[len(block) :]
        yield rows, block, predictor.predict(states[:-1])


def one_step_variances(
    predictor: Predictor, blocks: Blocks, filled: BoolArray | None, fitted_terms: int
) -> FloatArray:
    """Each cell's mean squared one-step error in the sample, shape (cells,).

    It holds the VAR's error, the cell's own noise and their covariance. Filled values are left
    out, as they have no noise. `fitted_terms` corrects for what was estimated.
    """
    squares, counts = np.zeros(()), np.zeros(())
    for rows, block, predicted in one_step(predictor, blocks):
        errors = block - predicted
        if filled is not None:
            errors[filled[rows].reshape(errors.shape)] = np.nan
        squares = squares + np.nansum(errors**2, axis=0)
        counts = counts + np.isfinite(errors).sum(0)
    usable = counts > 2 * fitted_terms
    own = squares / np.maximum(counts - fitted_terms, 1)
    # A cell that is hardly ever observed borrows the largest variance.
    return np.where(usable, own, own[usable].max()) if usable.any() else own
