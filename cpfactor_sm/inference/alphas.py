"""Each cell's intercept on factor returns, and a test that all are zero."""

from typing import NamedTuple

import numpy as np

from ..numerics.linalg import column_space
from ..numerics.types import BoolArray, FloatArray
from .longrun import cosine_sums

_ROTATIONS = 20_000


class Alphas(NamedTuple):
    """Intercepts with their least-squares errors, the joint test, and the residuals' AR(1)."""

    values: FloatArray
    errors: FloatArray
    statistic: float
    pvalue: float
    persistence: float


def _regressed(
    design: FloatArray, returns: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Intercepts, their standard errors, and the residuals."""
    solver = np.linalg.pinv(design)
    coefs = solver @ returns
    residuals = returns - design @ coefs
    variances = (residuals**2).sum(0) / (len(design) - design.shape[1])
    return coefs[0], np.sqrt(variances * (solver[0] ** 2).sum()), residuals


def alphas(returns: FloatArray, factors: FloatArray, seen: BoolArray) -> Alphas:
    """Regress returns (n, cells), where they were `seen`, on a constant and factors (n, d)."""
    design = np.column_stack([np.ones(len(factors)), column_space(factors)])
    values, errors, residuals = _regressed(design, returns)
    for cell in np.flatnonzero(~seen.all(0)):
        rows, residuals[:, cell] = seen[:, cell], 0.0
        values[cell] = errors[cell] = np.nan
        if rows.sum() > 2 * design.shape[1]:
            values[cell], errors[cell], residuals[rows, cell] = _regressed(
                design[rows], returns[rows, cell]
            )
    tested = np.linalg.norm(residuals, axis=0) > 1e-9 * np.linalg.norm(returns, axis=0)
    if not tested.any():
        raise ValueError("The factors fit the returns exactly, so there are no alphas to test.")
    residuals = residuals[:, tested]
    slopes = np.einsum("ij,ij->j", residuals[1:], residuals[:-1]) / (residuals**2).sum(0)
    excess = (residuals + values[tested]) * seen[:, tested]
    return Alphas(values, errors, *_joint_test(excess, design[:, 1:], slopes), float(slopes.mean()))


def _joint_test(excess: FloatArray, factors: FloatArray, slopes: FloatArray) -> tuple[float, float]:
    """The mean squared t-statistic of the means of `excess`, and its p-value.

    With no alphas, a mean is like any slow cosine wave of the series. So random rotations of the
    waves give the statistic's law, whatever the cells' covariance and its rank. An AR(1) filter
    with these `slopes` first makes the waves alike.
    """
    n, d = factors.shape
    count = min(int(np.clip(n // 8, 8, 200)) + d, n - 2)

    def waves(series: FloatArray, slope: FloatArray) -> FloatArray:
        filtered = series[1:] - slope * series[:-1]
        return np.vstack([filtered.sum(0) / np.sqrt(n - 1), cosine_sums(filtered, count)])

    # The betas were estimated, so whatever the factors' own waves could explain is left out.
    free = np.linalg.qr(waves(factors, slopes.mean()), mode="complete")[0][:, d:]
    sums = free.T @ waves(excess, slopes)
    sums /= np.linalg.norm(sums, axis=0)
    gram = sums @ sums.T * len(sums) / sums.shape[1]
    statistic = float(free[0] @ gram @ free[0] / (free[0] @ free[0]))
    squares = np.random.default_rng(0).standard_normal((_ROTATIONS, len(gram))) ** 2
    drawn = squares @ np.linalg.eigvalsh(gram) / squares.sum(1)
    return statistic, float((1 + (drawn >= statistic).sum()) / (_ROTATIONS + 1))
