"""Each fast step against its definition."""

import numpy as np
from numpy.testing import assert_allclose

from cpfactor_sm import simulate
from cpfactor_sm.estimators.steps import moments
from cpfactor_sm.estimators.steps.diagonalize import joint_diagonalizer, rotated_kernel
from cpfactor_sm.estimators.steps.omega import omega_gram
from cpfactor_sm.numerics.linalg import unit_columns
from cpfactor_sm.numerics.sample import Sample


def test_omega_gram():
    w = np.random.default_rng(0).standard_normal((4, 3, 5))

    def psi(d, f):
        both = np.einsum("ik,jl->ijkl", d, f) + np.einsum("jl,ik->ijkl", d, f)
        return (both - both.swapaxes(2, 3)).ravel()

    omega = np.column_stack([psi(w[i], w[j]) for i in range(4) for j in range(i, 4)])
    assert_allclose(omega_gram(w), omega.T @ omega, atol=1e-9)


def test_rotation_makes_the_diagonals_orthonormal_and_diagonalization_finds_theta():
    rng = np.random.default_rng(0)
    theta = unit_columns(rng.standard_normal((4, 4)))
    rotated, usable = rotated_kernel(theta * rng.standard_normal((4, 1, 4)) @ theta.T)
    inverse = np.linalg.inv(theta)
    diagonals = np.diagonal(inverse @ rotated @ inverse.T, axis1=1, axis2=2)
    assert usable
    assert_allclose(diagonals.T @ diagonals, np.eye(4), atol=1e-8)
    found, converged = joint_diagonalizer(rotated)
    assert converged
    assert_allclose(np.abs(theta.T @ found).max(1), 1, atol=1e-12)


def test_a_kernel_without_a_rotation_is_kept():
    kernel = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
    rotated, usable = rotated_kernel(kernel)
    assert not usable
    assert_allclose(rotated, kernel)


def test_thresholded_autocovariances_in_blocks(monkeypatch):
    monkeypatch.setattr(moments, "_BLOCK_CELLS", 7)
    endog, rng = simulate(80, 5, 4, 2, seed=0).endog, np.random.default_rng(0)
    left, right = rng.standard_normal((5, 2)), rng.standard_normal((4, 3))
    flat = (endog - endog.mean(0)).reshape(80, -1) / np.sqrt(endog.var(0).mean())
    ours = moments.thresholded_autocovariances(Sample(endog), left, right, 3, 0.3)
    for k in (1, 2, 3):
        full, basis = flat[k:].T @ flat[:-k] / (80 - k), np.kron(left, right)
        assert (full < -0.3).any() and (abs(full) < 0.3).any()
        assert_allclose(ours[k - 1], basis.T @ np.where(abs(full) < 0.3, 0, full) @ basis)
