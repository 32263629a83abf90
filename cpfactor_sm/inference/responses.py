"""Responses of the cells to the factors' shocks, in the estimate and in bootstrap replicates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.linalg import lag_design, mT
from ..numerics.types import FloatArray

_BIAS_PATHS = 200


class Var(NamedTuple):
    """Matrices (..., order, d, d), and the errors' covariance (..., d, d)."""

    coefs: FloatArray
    covariance: FloatArray

    @classmethod
    def estimate(cls, series: FloatArray, order: int, weights: FloatArray | None = None) -> "Var":
        """Least squares with a constant for series (..., d, n), with periods counted by weight."""
        d, n = series.shape[-2:]
        sizes = np.abs(series).max((-2, -1), keepdims=True)
        design = lag_design(series / sizes, order)
        if weights is not None:
            design = (
                design
                * np.sqrt(weights / weights[..., order:].mean(-1, keepdims=True))[..., None, order:]
            )
        past, present = design[..., :-d, :], design[..., -d:, :]
        slopes = present @ mT(past) @ np.linalg.pinv(past @ mT(past), hermitian=True)
        errors = (present - slopes @ past) * sizes
        coefs = slopes[..., 1:].reshape(*series.shape[:-2], d, order, d).swapaxes(-3, -2)
        return cls(coefs, errors @ mT(errors) / (n - order - past.shape[-2]))

    def root(self) -> FloatArray:
        """The Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance * (1 + 1e-12 * np.eye(self.coefs.shape[-1])))

    def run(self, shocks: Sequence[FloatArray] | FloatArray, periods: int) -> FloatArray:
        """Paths (..., periods, d, k) from zero, with `shocks` (..., d, k) in the first periods."""
        lags, path = np.moveaxis(self.coefs, -3, 0), list[FloatArray]()
        for t in range(periods):
            terms = (
                coef @ value for coef, value in zip(lags, path[: -len(lags) - 1 : -1], strict=False)
            )
            path.append(sum(terms, shocks[t] if t < len(shocks) else 0 * path[-1]))
        return np.stack(path, axis=-3)

    def responses(self, periods: int) -> FloatArray:
        """Of each factor to each orthogonal shock, shape (..., periods, shocks, factors)."""
        return mT(self.run([self.root()], periods))

    def largest_root(self) -> FloatArray:
        """The modulus of the companion matrix's largest eigenvalue."""
        *batch, order, d, _ = self.coefs.shape
        companion = np.tile(np.eye(order * d, k=-d), (*batch, 1, 1))
        companion[..., :d, :] = self.coefs.swapaxes(-3, -2).reshape(*batch, d, order * d)
        return np.abs(np.linalg.eigvals(companion)).max(-1)


def least_squares_bias(var: Var, n: int, rng: np.random.Generator) -> FloatArray:
    """The coefficients' mean error in samples of n periods from that VAR (Kilian 1998)."""
    if var.largest_root() >= 1:
        return np.zeros(var.coefs.shape)
    order, d, _ = var.coefs.shape
    length = min(n, 1000)  # the bias falls as 1/n
    paths = var.run(var.root() @ rng.standard_normal((length + 50, d, _BIAS_PATHS)), length + 50)
    return (Var.estimate(paths[50:].T, order).coefs.mean(0) - var.coefs) * length / n


def corrected(drawn: Var, change: Var) -> Var:
    """Replicates moved by `change`, or by the largest share of it that keeps each one stable."""
    shares = np.ones(len(drawn.coefs))
    for _ in range(4):
        moved = Var(drawn.coefs + shares[:, None, None, None] * change.coefs, drawn.covariance)
        shares = shares - 0.25 * (moved.largest_root() >= 1)
    coefs = drawn.coefs + shares[:, None, None, None] * change.coefs
    return Var(coefs, change.covariance @ drawn.covariance @ change.covariance.T)


def without_noise(var: Var, series: FloatArray, noise: Sequence[FloatArray]) -> Var:
    """How a VAR changes if `noise`, by lag from 0, is taken out of its series' autocovariances.

    The change is a shift of the coefficients, and a matrix that multiplies the errors.
    """
    order, d, _ = var.coefs.shape
    design = lag_design(series - series.mean(1, keepdims=True), order)[1:]
    moments = design @ design.T / design.shape[1]
    lags = [*range(1, order + 1), 0]
    taken = np.block([[noise[abs(i - j)] for j in lags] for i in lags])
    # No more than half of any direction's variance, so that a poor guess of the noise stays mild.
    largest = np.abs(np.linalg.eigvals(np.linalg.pinv(moments) @ taken)).max()
    fits = []
    for matrix in (moments, moments - taken * min(1.0, 0.5 / max(largest, 1e-12))):
        slopes = matrix[-d:, :-d] @ np.linalg.pinv(matrix[:-d, :-d])
        fits.append(
            Var(
                slopes.reshape(d, order, d).swapaxes(0, 1),
                matrix[-d:, -d:] - slopes @ matrix[:-d, -d:],
            )
        )
    return Var(fits[1].coefs - fits[0].coefs, fits[1].root() @ np.linalg.inv(fits[0].root()))
