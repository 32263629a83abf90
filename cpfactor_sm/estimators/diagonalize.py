"""Non-orthogonal joint diagonalization. Every function accepts leading batch axes."""

import numpy as np

from .._typing import BoolArray, FloatArray
from .linalg import mT, unit_columns

MAX_ITERATIONS = 500
_TOLERANCE = 1e-6  # of the last step, which leaves a far smaller error
_LARGEST_STEP = 0.9  # below one, which keeps I + step invertible


def rotated_kernel(kernel: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The H_m (..., d, d, d) in the basis of the paper's section 4.3, and where that exists.

    The rotation needs a positive definite matrix. Without one the basis is left as it is.
    """
    *batch, d, _, _ = kernel.shape
    identity = np.eye(d)
    smallest = np.abs(np.linalg.eigvalsh(kernel)).min(-1)
    pick = np.arange(d) == smallest.argmax(-1)[..., None]
    pivot = kernel[pick].reshape(*batch, d, d)
    invertible = smallest.max(-1) > 1e-10
    inverse = np.linalg.inv(np.where(invertible[..., None, None], pivot, identity))
    ratios = inverse[..., None, :, :] @ kernel
    plain, left, right = (x.reshape(*batch, d, d * d) for x in (kernel, ratios, mT(ratios)))
    middle, outer = left @ mT(right), plain @ mT(right)
    # Pi^-2 = outer middle^-1 outer' is positive definite only if `middle` is.
    values, vectors = np.linalg.eigh((middle + mT(middle)) / 2)
    usable = invertible & (values[..., 0] > 1e-12 * values[..., -1])
    half = outer @ vectors / np.sqrt(np.where(usable[..., None], values, 1.0))[..., None, :]
    values, vectors = np.linalg.eigh(half @ mT(half))
    usable = usable & (values[..., 0] > 1e-14 * values[..., -1])
    scaled = vectors / np.sqrt(np.where(usable[..., None], values, 1.0))[..., None, :]
    return (scaled @ mT(vectors) @ plain).reshape(kernel.shape), usable


def joint_diagonalizer(matrices: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Theta, with unit columns, such that each H_m is nearly Theta Gamma_m Theta'.

    This is the fast Frobenius diagonalization of Ziehe, Laskov, Nolte and Mueller (2004).
    """
    *batch, count, d, _ = matrices.shape
    targets = matrices.reshape(-1, count, d, d)
    identity = np.eye(d)
    result = np.empty((len(targets), d, d))
    current = np.tile(identity, (len(targets), 1, 1))
    active = np.arange(len(targets))
    converged = np.zeros(len(targets), dtype=bool)
    for _ in range(MAX_ITERATIONS):
        step = _frobenius_step(current[:, None] @ targets @ mT(current)[:, None], 1 - identity)
        size = np.sqrt((step * step).sum((1, 2), keepdims=True))
        current = current + (step / np.maximum(size / _LARGEST_STEP, 1.0)) @ current
        current /= np.sqrt((current * current).sum(-1, keepdims=True))
        if size.min() < _TOLERANCE:
            done = size.ravel() < _TOLERANCE
            result[active[done]], converged[active[done]] = current[done], True
            active, current, targets = active[~done], current[~done], targets[~done]
            if not len(active):
                break
    result[active] = current
    collapsed = ~(np.abs(np.linalg.det(result)) > 1e-7**d)
    result[collapsed] = identity
    theta = unit_columns(np.linalg.inv(result))
    return theta.reshape(*batch, d, d), (converged & ~collapsed).reshape(batch)


def _frobenius_step(matrices: FloatArray, off_diagonal: FloatArray) -> FloatArray:
    """The update that best removes the off-diagonal parts of (R, m, d, d), pair by pair."""
    diagonals = matrices.diagonal(0, 2, 3)
    z = mT(diagonals) @ diagonals
    y = (matrices * diagonals[:, :, None, :]).sum(1)
    own = z.diagonal(0, 1, 2)[:, :, None]
    scale = own * mT(own)
    # The floor guards pairs with proportional diagonals, which no update can tell apart.
    determinant = np.maximum(scale - z * z, 1e-12 * scale + 1e-300)
    return (z * mT(y) - own * y) * off_diagonal / determinant
