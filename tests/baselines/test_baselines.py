import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg, ar_select_order
from statsmodels.tsa.stattools import levinson_durbin

from cpfactor_sm import MatrixCPFactor, baselines, simulate

DYNAMIC = [baselines.TuckerFactor, baselines.MAR, baselines.TSPCA, baselines.CellAR]


@pytest.mark.parametrize("model", [*DYNAMIC, baselines.HistoricalMean, baselines.Zero])
def test_labels_summary_and_units(model, frame):
    results = model(frame).fit()
    ahead = results.forecast(2)
    assert ahead.columns.equals(frame.columns) and str(ahead.index[1]) == "2016-10"
    assert "2000-01" in str(results.summary())
    assert_allclose(model(frame * 1e6).fit().forecast(2) / 1e6, ahead, atol=1e-4)


@pytest.mark.parametrize("model", DYNAMIC)
@pytest.mark.parametrize("shape", [(300, 5, 4), (120, 15, 12)])
def test_forecasts_beat_the_mean(model, shape):
    sim = simulate(*shape, 1, signal=0, seed=1)
    factor = lfilter([10], [1, -0.9], np.random.default_rng(0).standard_normal(shape[0]))
    endog = sim.endog + factor[:, None, None] * (sim.row_loadings @ sim.col_loadings.T)
    errors = [model(endog[:t]).fit().forecast()[0] - endog[t] for t in range(-20, 0)]
    assert np.std(errors) < 0.8 * np.std(endog[-20:] - endog[:-20].mean(0))


def test_zero_and_mean(sim):
    assert (baselines.Zero(sim.endog, standardize=True).fit().forecast(2) == 0).all()
    for cell_means in (True, False):
        ahead = baselines.HistoricalMean(sim.endog, cell_means=cell_means).fit().forecast(2)
        assert_allclose(ahead[1], sim.endog.mean(0))


def test_cell_ar_is_statsmodels(sim):
    results = baselines.CellAR(sim.endog).fit()
    for i, j in np.ndindex(6, 5):
        order = len(ar_select_order(sim.endog[:, i, j], 6, "aic").ar_lags or [])
        assert results.orders[i, j] == order
        assert_allclose(
            results.forecast(3)[:, i, j], AutoReg(sim.endog[:, i, j], order).fit().forecast(3)
        )


@pytest.mark.parametrize("select", ["ratio", "ic"])
@pytest.mark.parametrize("method", ["fac", "topup", "tipup"])
def test_tucker_ranks(method, select):
    rng = np.random.default_rng(0)
    core = lfilter([10], [1, -0.7], rng.standard_normal((150, 3, 2)), axis=0)
    rows, cols = (np.linalg.qr(rng.standard_normal(size))[0] for size in ((16, 3), (12, 2)))
    results = baselines.TuckerFactor(rows @ core @ cols.T + rng.standard_normal((150, 16, 12))).fit(
        method, select=select
    )
    assert results.rank == (3, 2)
    assert_allclose(results.row_basis @ results.row_basis.T, rows @ rows.T, atol=0.03)


def test_tspca_finds_a_hidden_pair():
    rng = np.random.default_rng(0)
    hidden = np.column_stack(
        [lfilter([1], [1, -a], rng.standard_normal(3001)) for a in (0.9, 0.6, -0.4, 0.1)]
    )
    hidden[1:, 3] += 2 * hidden[:-1, 2]
    groups = (
        baselines.TSPCA((hidden[1:] @ rng.standard_normal((4, 4))).reshape(-1, 2, 2)).fit().groups
    )
    assert sorted(map(len, groups)) == [1, 1, 2]


def test_yule_walker_is_statsmodels(sim):
    results = baselines.CellAR(sim.endog).fit(estimator="yule-walker")
    for cell in ((0, 0), (3, 2), (5, 4)):
        series = sim.endog[(slice(None), *cell)]
        variances, coefs = levinson_durbin(series, 23)[3:]
        variances[0] = series.var()
        order = np.argmin(200 * np.log(variances) + 2 * np.arange(24))
        expected = (
            series.mean()
            + coefs[1 : order + 1, order] @ (series - series.mean())[: -order - 1 : -1]
        )
        assert results.orders[cell] == order and results.forecast()[0][cell] == pytest.approx(
            expected
        )


def test_one_ar_a_factor(sim, tmp_path):
    def separately(factors):
        return (
            baselines.CellAR(factors[:, :, None]).fit(estimator="yule-walker").forecast(3)[..., 0]
        )

    cp = MatrixCPFactor(sim.endog).fit(forecast_rule="ar", cov_type="none")
    cp.save(tmp_path / "saved")
    assert_allclose(
        type(cp).load(tmp_path / "saved").get_forecast(3).factors, separately(cp.factors)
    )
    tucker = baselines.TuckerFactor(sim.endog, cell_means=False).fit(rank=(2, 2), dynamics="ar")
    basis = np.kron(tucker.row_basis, tucker.col_basis)
    assert_allclose(
        tucker.forecast(3).reshape(3, -1), separately(sim.endog.reshape(200, -1) @ basis) @ basis.T
    )


def test_reduced_rank_mar(sim):
    free, full, reduced = (
        baselines.MAR(sim.endog).fit(rank=rank) for rank in (None, (6, 5), (2, 1))
    )
    assert [np.linalg.matrix_rank(x, 1e-9) for x in (reduced.row_coef, reduced.col_coef)] == [2, 1]
    assert full.rss == free.rss < reduced.rss
    data, (left, sizes, right) = sim.endog - sim.endog.mean(0), np.linalg.svd(reduced.col_coef)
    for nudge in np.random.default_rng(0).normal(0, 0.01, (5, 2, 5)):
        other = sizes[0] * np.outer(left[:, 0] + nudge[0], right[0] + nudge[1])
        assert ((data[1:] - reduced.row_coef @ data[:-1] @ other.T) ** 2).sum() > reduced.rss
