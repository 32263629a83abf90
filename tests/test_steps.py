"""Each fast step against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cpfactor_sm import simulate
from cpfactor_sm.estimators import Sample, components, moments
from cpfactor_sm.estimators.diagonalize import joint_diagonalizer, rotated_kernel
from cpfactor_sm.estimators.linalg import unit_columns
from cpfactor_sm.estimators.omega import omega_gram


def adjusted(endog):
    flat = (endog - endog.mean(0)).reshape(len(endog), -1)
    return flat / np.sqrt((flat**2).mean())


def defined_xi(endog):
    left, values, right = np.linalg.svd(adjusted(endog), full_matrices=False)
    m = min(np.searchsorted(np.cumsum(values**2) / (values**2).sum(), 0.99) + 1, 20)
    signs = np.sign(right[np.arange(m), np.abs(right[:m]).argmax(1)])
    return (left[:, :m] * values[:m] * signs).mean(1)


@pytest.mark.parametrize("signal", [3.0, 0.2])
@pytest.mark.parametrize(
    "shape", [(99, 4, 3), (300, 9, 9), (60, 15, 15), (260, 20, 15), (450, 25, 20)]
)
def test_scalar_series(shape, signal):
    endog = simulate(*shape, 3, signal=signal, seed=1).endog + 5
    assert_allclose(components.scalar_series(Sample(endog)), defined_xi(endog), atol=1e-5)


def test_scalar_series_without_any_gram_matrix(monkeypatch):
    monkeypatch.setattr(components, "_LARGEST_GRAM", 0)
    endog = simulate(700, 30, 25, 3, signal=0.2, seed=1).endog
    assert_allclose(components.scalar_series(Sample(endog)), defined_xi(endog), atol=1e-4)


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
    left, right, flat = rng.standard_normal((5, 2)), rng.standard_normal((4, 3)), adjusted(endog)
    ours = moments.thresholded_autocovariances(Sample(endog), left, right, 3, 0.3)
    for k in (1, 2, 3):
        full, basis = flat[k:].T @ flat[:-k] / (80 - k), np.kron(left, right)
        assert (full < -0.3).any() and (abs(full) < 0.3).any()
        assert_allclose(ours[k - 1], basis.T @ np.where(abs(full) < 0.3, 0, full) @ basis)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("constant", [False, True])
def test_a_replicate_equals_resampled_data(standardize, constant):
    rng = np.random.default_rng(0)
    endog = simulate(60, 6, 5, 2, seed=0).endog + 3
    design = np.column_stack([np.ones(60), rng.standard_normal(60)])[:, 0 if constant else 1 :]
    weights = rng.multinomial(60, np.ones(60) / 60, 2).astype(float)
    sample = Sample(endog, design, standardize)
    batch = sample.reweighted(weights)
    series = rng.standard_normal((3, 60))
    left, right = rng.standard_normal((2, 6, 5)), rng.standard_normal((2, 5, 4))
    for r, single in enumerate(batch.singles()):
        drawn, flat = np.repeat(np.arange(60), weights[r].astype(int)), endog.reshape(60, -1)
        rest = flat - design @ np.linalg.lstsq(design[drawn], flat[drawn], rcond=None)[0]
        rest -= rest[drawn].mean(0)
        rest /= rest[drawn].std(0) if standardize else sample.unit
        assert_allclose(batch.sums(series)[r], series[:, drawn] @ rest[drawn], atol=1e-9)
        assert_allclose(single.cell_block(slice(None)), rest.T, atol=1e-9)
        for k in (2, 5):
            expected = (rest @ np.kron(left[r, :, :k], right[r])).T
            assert_allclose(batch.project(left[..., :k], right)[r], expected, atol=1e-9)
