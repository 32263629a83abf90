"""The model of the noise's dependence, and the variances that follow from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf, arma_pacf

from benchmarks.common.designs import autoregressions
from cpfactor_sm.inference.calibration import block_kernel, lag_weights
from cpfactor_sm.inference.dependence import Dependence, fit_dependence
from cpfactor_sm.inference.joint import joint_test
from cpfactor_sm.inference.variances import common_variance


def centred(series):
    return series.T - series.mean(0)[:, None]


@pytest.mark.parametrize(("lag", "value"), [(1, 0.8), (1, -0.6), (7, 0.5), (24, -0.5), (52, 0.6)])
def test_a_season_of_any_length_and_sign_is_found_without_bias(lag, value):
    noise = autoregressions(np.random.default_rng(lag), value, lag, 220, 80)
    model = fit_dependence(centred(noise))
    assert model.notable_lags() == (lag,)
    assert model.partials[model.lags.index(lag)].mean() == pytest.approx(value, abs=0.02)


def test_white_noise_has_no_lags_and_a_lone_seasonal_series_keeps_its_own():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((300, 40))
    assert fit_dependence(centred(noise)).lags == ()
    noise[:, :1] = autoregressions(rng, 0.8, 12, 300, 1)
    found = fit_dependence(centred(noise)).autocorrelations(300)[:, 12]
    assert found[0] > 0.6 and np.abs(found[1:]).max() < 0.2


def test_autocorrelations_and_whitening_are_those_of_the_autoregression():
    poles = [1, -0.5, 0.3, -0.2]
    model = Dependence((1, 2, 3), arma_pacf(poles, [1], 4)[1:, None])
    correlations = model.autocorrelations(40)[0]
    assert_allclose(correlations, arma_acf(poles, [1], 40), atol=1e-10)
    root = model.whitened(np.eye(40)).T
    assert_allclose(root @ toeplitz(correlations) @ root.T, np.eye(40), atol=1e-10)


def test_whitening_passes_through_gaps():
    model, seen = Dependence((2,), np.array([[0.8]])), np.ones((40, 40), bool)
    seen[:, [9, 20, 22, 23]] = False
    root = model.whitened(np.eye(40) * seen, seen).T
    covariance = root @ toeplitz(model.autocorrelations(40)[0]) @ root.T
    assert_allclose(covariance, np.diag(seen[0]), atol=1e-5)


@pytest.mark.parametrize("kind", ["circular", "stationary"])
def test_the_variance_that_blocks_find_is_the_trace_formula(kind):
    rng, n = np.random.default_rng(0), 30
    z, regressors = rng.standard_normal(n), np.linalg.qr(rng.standard_normal((n, 3)))[0].T
    correlations, kernel = (-0.7) ** np.arange(n), block_kernel(n, kind, 4)
    noise, rest = toeplitz(correlations), np.eye(n) - regressors.T @ regressors
    true, found = lag_weights(z, regressors, kernel)
    assert correlations @ true == pytest.approx(z @ noise @ z)
    assert correlations @ found == pytest.approx(z @ (toeplitz(kernel) * (rest @ noise @ rest)) @ z)


@pytest.mark.parametrize(("count", "method"), [(5, "Hotelling"), (40, "largest t")])
def test_a_joint_test_keeps_its_size_with_a_noisy_covariance(count, method):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(1000):
        values = rng.standard_normal((22, count)) + 0.3 * rng.standard_normal((22, 1))
        test = joint_test(values[0], values[1:], np.eye(count), 1e9)
        rejected.append(test.pvalue < 0.05)
    assert method in test.method and 0.025 < np.mean(rejected) < 0.075


def test_only_a_persistent_volatility_adds_to_the_error_of_a_variance():
    rng = np.random.default_rng(0)
    logs = autoregressions(rng, 0.9, 1, 2000, 1)[:, 0]
    found = common_variance(np.exp(logs + 0.5 * rng.standard_normal(2000)))
    assert found.persistence == pytest.approx(0.9, abs=0.02)
    assert (18 / 2000) ** 0.5 < found.draws(2000, rng).std() < 0.15
    assert not common_variance(np.exp(rng.permutation(logs))).draws(5, rng).any()
