"""Keep every root inside the unit circle. Multiplying lag k by r^k multiplies each root by r."""

from itertools import islice

import numpy as np

from ...numerics.types import FloatArray
from ..predictor import Predictor, responses


def largest_root(order: int) -> float:
    """The bound. A far lag's roots are close to one even if it dies out in a few cycles."""
    return 1 - min(0.002, 0.2 / order)


def cell_damping(lags: tuple[int, ...], coefs: FloatArray) -> FloatArray:
    """For each AR with coefficients (lags, cells), a rate that brings its roots within the bound.

    A lag polynomial has no zero inside a circle if its values on it do not wind around zero.
    """
    powers, rates = np.array(lags)[:, None], np.ones(coefs.shape[1])
    wide = coefs / largest_root(lags[-1]) ** powers
    doubtful, step = np.flatnonzero(np.abs(wide).sum(0) >= 1), 0.001
    while len(doubtful):
        winds = []
        for some in np.array_split(doubtful, len(doubtful) // 128 + 1):
            polynomial = np.zeros((len(some), lags[-1] + 1))
            polynomial[:, 0], polynomial[:, lags] = 1, -(wide[:, some] * rates[some] ** powers).T
            values = np.fft.rfft(polynomial, 1 << (32 * lags[-1]).bit_length())
            turns = np.angle(values[:, 1:] * values[:, :-1].conj()).sum(1)
            winds.append((np.abs(turns) > 1) | (values[:, 0].real <= 0))
        doubtful = doubtful[np.concatenate(winds)]
        rates[doubtful] /= 1 + step
        step *= 1.5
    return rates


def growth(predictor: Predictor, shock: FloatArray) -> float:
    """The largest root of a whole rule, from its response to a shock.

    Each run of periods is a linear map of the run before. The eigenvalues of that map, within the
    space that the runs span, show a root long before it dominates the response.
    """
    window, runs, sizes = max(predictor.order, 25), list[FloatArray](), list[float]()
    path = responses(predictor, shock)
    while len(runs) < max(600 // window, 6):
        run = np.ravel(list(islice(path, window)))
        sizes.append(float(np.linalg.norm(run)))
        if sizes[-1] <= 1e-6 * sizes[0]:
            return 0.0
        runs.append(run / sizes[-1])
        if sizes[-1] > 1e12 * sizes[0]:
            break
    states = np.asarray(np.linalg.qr(np.transpose(runs), mode="r"))
    later = states[:, 1:] * np.divide(sizes[1:], sizes[:-1])
    left, values, right = np.linalg.svd(states[:, :-1], full_matrices=False)
    kept = values > 1e-8 * values[0]
    roots = np.linalg.eigvals(left[:, kept].T @ later @ right[kept].T / values[kept])
    return float(np.abs(roots).max() ** (1 / window))
