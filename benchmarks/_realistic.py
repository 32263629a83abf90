"""Simulated panels that look like real ones, with known loadings.

In the paper's design the factors carry nearly all the variance and the noise is iid. Here they
carry half, each is weaker than the one before, the first loads on everything, the tails are heavy,
and the noise differs in size by row and column and is correlated between neighbours.

    white     persistent factors, white noise
    macro     persistent factors, and each cell's noise an AR(1) of its own
    returns   factors with almost no autocorrelation, white noise
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import cpfactor_sm as cp

PERSISTENCE = {"white": (0.5, 0.9), "macro": (0.5, 0.9), "returns": (0.0, 0.15)}
PERIODS = {"white": 200, "macro": 200, "returns": 600}
BURN_IN = 100
KINDS = tuple(PERIODS)


class Draw(NamedTuple):
    """Data (n, *shape) with its loadings, factors (n, d), and the factors' AR(1) coefficients."""

    endog: np.ndarray
    loadings: list[np.ndarray]
    factors: np.ndarray
    persistence: np.ndarray
    shock_sizes: np.ndarray


def realistic(kind, seed, shape=(14, 10), d=3, n=None, share=0.5, neighbours=0.3):
    """The data (n, *shape), and one loading matrix for each axis of `shape`."""
    return draw(kind, seed, shape, d, n, share, neighbours)[:2]


def model(endog, **options):
    """The model for that many axes."""
    return (cp.MatrixCPFactor if endog.ndim == 3 else cp.TensorCPFactor)(endog, **options)


def matched(truth, found):
    """The true loadings ordered and signed like those found, that order, and the factor signs."""
    closeness = np.abs(np.prod([b.T @ a for a, b in zip(truth, found, strict=True)], axis=0))
    order = linear_sum_assignment(-closeness)[1]
    signs = [np.sign((a[:, order] * b).sum(0)) for a, b in zip(truth, found, strict=True)]
    return [a[:, order] * s for a, s in zip(truth, signs, strict=True)], order, np.prod(signs, 0)


def draw(kind, seed, shape=(14, 10), d=3, n=None, share=0.5, neighbours=0.3):
    """One sample, from an integer seed or a generator. The factors have `share` of the variance."""
    rng = seed if isinstance(seed, np.random.Generator) else np.random.default_rng([7, seed])
    length = (n or PERIODS[kind]) + BURN_IN

    loadings = [rng.standard_normal((size, d)) for size in shape]
    for side in loadings:
        side[:, 0] = 1 + 0.4 * side[:, 0]
        side /= np.linalg.norm(side, axis=0)
    patterns = reduce(lambda a, b: (a[:, None] * b).reshape(-1, d), loadings)
    persistence = rng.uniform(*PERSISTENCE[kind], d)
    factors = np.array([lfilter([1], [1, -phi], rng.standard_t(6, length)) for phi in persistence])
    factors = factors.T[BURN_IN:]
    sizes = 0.7 ** np.arange(d) / factors.std(0)
    common = (factors * sizes) @ patterns.T

    noise = rng.standard_t(6, (length, *shape))
    for axis, size in enumerate(shape, 1):
        root = np.linalg.cholesky(neighbours ** np.abs(np.subtract.outer(range(size), range(size))))
        root *= np.exp(0.4 * rng.standard_normal(size))[:, None]
        noise = np.moveaxis(np.tensordot(root, noise, (1, axis)), 0, axis)
    noise = noise.reshape(length, -1)
    if kind == "macro":
        rho = rng.uniform(0, 0.8, noise.shape[1])
        for t in range(1, length):
            noise[t] = rho * noise[t - 1] + np.sqrt(1 - rho**2) * noise[t]
    noise = noise[BURN_IN:]
    noise *= np.sqrt(common.var(0).sum() / noise.var(0).sum() * (1 - share) / share)
    endog = (common + noise).reshape(-1, *shape)
    return Draw(endog, loadings, factors * sizes, persistence, sizes * 1.5**0.5)  # t(6) has 1.5
