"""Rolling evaluation and the Monte Carlo runner."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct
from scipy.stats import t
from statsmodels.tools.sm_exceptions import ValueWarning

from cpfactor_sm import Forecaster, MatrixCPFactor, baselines, monte_carlo, rolling_forecast
from cpfactor_sm.inference.longrun import diebold_mariano


def last_value(window, steps, *regressors):
    return np.repeat(np.asarray(window)[-1:], steps, axis=0)


@pytest.mark.parametrize("window", [None, 100])
def test_no_future_value_reaches_a_forecast(sim, window):
    rng = np.random.default_rng(0)
    endog, market = (
        np.where(rng.random((200, 6, 5)) < 0.02, np.nan, sim.endog),
        rng.standard_normal(200),
    )
    spoiled = endog.copy()
    spoiled[196:] = 1e3 * rng.standard_normal((4, 6, 5))
    forecasters = ["unified", "iv", baselines.CellAR, baselines.TuckerFactor, last_value]
    clean, other = (
        rolling_forecast(
            MatrixCPFactor(y, market, missing="impute", standardize=True),
            forecasters,
            n_forecasts=7,
            window=window,
            horizons=(1, 2),
        )
        for y in (endog, spoiled)
    )
    for horizon, name in clean.rmse.columns:
        first, second = clean.forecasts(name, horizon), other.forecasts(name, horizon)
        safe = 3 + horizon  # targets start at 193, and these were forecast from before 196
        assert_array_equal(first[:safe], second[:safe])
        assert not np.allclose(first[safe], second[safe])


def test_windows_and_scores(frame):
    forecasters = {
        "cp": Forecaster(MatrixCPFactor, rank=2, cell_means=False),
        "zero": baselines.Zero,
    }
    study = rolling_forecast(frame, forecasters, window=150, horizons=[1, 3], benchmark="zero")
    direct = MatrixCPFactor(frame.iloc[47:197], cell_means=False).fit(rank=2).forecast(3)
    assert_allclose(study.forecasts("cp", 3).iloc[-1], direct.iloc[-1])
    errors, row = study.errors("cp", 3), study.table().loc[3, "cp"]
    assert errors.index.equals(frame.index[150:])
    by_period = np.sqrt((errors**2).mean(axis=1))
    assert_allclose(
        row[["rRMSE", "rRMSE_sd", "rMAE"]],
        [by_period.mean(), by_period.std(), abs(errors).mean(axis=None)],
    )
    assert row["R2"] == pytest.approx(1 - (errors**2).sum().sum() / (frame[150:] ** 2).sum().sum())
    assert study.table().loc[(1, "cp"), "DM"] < -2 and "Horizon 3" in str(study.summary())
    assert len(study.plot().axes[0].lines) == 2
    assert study.table().equals(
        rolling_forecast(
            frame, forecasters, window=150, horizons=[1, 3], benchmark="zero", n_jobs=2
        ).table()
    )


def test_regressors_are_estimated_in_each_window(sim):
    market = np.random.default_rng(0).standard_normal(200)
    endog = sim.endog + 9 * market[:, None, None]
    study = rolling_forecast(endog, "unified", exog=market, n_forecasts=2)
    assert_allclose(
        study.forecasts("unified")[1],
        MatrixCPFactor(endog[:199], market[:199]).fit().forecast(1, market[199:])[0],
    )


def test_a_callable_gets_labels_and_cannot_change_the_data(frame):
    def vandal(window, steps):
        answer = window.iloc[-steps:, ::-1].copy()
        window.iloc[:] = 0
        return answer

    study = rolling_forecast(frame, [vandal], n_forecasts=5)
    assert_allclose(study.forecasts("vandal"), frame.iloc[-6:-1])


def test_failed_windows_are_reported(sim):
    def fragile(window, steps):
        return last_value(window, steps) * (1 // (len(window) != 197))

    with pytest.warns(ValueWarning, match="fragile failed in 1 window"):
        study = rolling_forecast(sim.endog, [fragile, last_value], n_forecasts=5)
    assert list(study.failures["origin"]) == [196] and list(study.table()["failed"]) == [1, 0]
    assert study.rmse[1, "fragile"].isna().sum() == 1 and "ZeroDivisionError" in str(
        study.summary()
    )


def test_bad_studies(sim):
    for call, message in [
        (lambda: Forecaster(MatrixCPFactor, ranks=2), "option 'ranks'"),
        (lambda: rolling_forecast(sim.endog, ["als"]), "Unknown method"),
        (lambda: rolling_forecast(sim.endog, ["iv", "iv"]), "distinct names"),
        (
            lambda: rolling_forecast(sim.endog, ["iv"], window=190, n_forecasts=20),
            "need 210 periods",
        ),
        (lambda: rolling_forecast(sim.endog, ["iv"], benchmark="zero"), "Unknown benchmark"),
        (lambda: rolling_forecast(sim.endog * np.nan, ["iv"]), "missing values"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_diebold_mariano():
    rng = np.random.default_rng(0)
    losses = rng.standard_normal(240) + 0.1
    variance = np.mean(dct(losses, norm="ortho")[1:16] ** 2)  # 0.4 n^(2/3) cosines
    statistic = losses.mean() * np.sqrt(240 / variance)
    assert diebold_mariano(losses, 1) == pytest.approx((statistic, 2 * t.sf(abs(statistic), 15)))
    for n, horizon in ((30, 1), (60, 6), (100, 12)):
        runs = (
            np.convolve(rng.standard_normal(n + horizon - 1), np.ones(horizon), "valid")
            for _ in range(2000)
        )
        assert 0.035 < np.mean([diebold_mariano(x, horizon)[1] < 0.05 for x in runs]) < 0.075
    overlapping = (np.convolve(rng.standard_normal(241), [1, 0.5], "valid") for _ in range(1000))
    assert 0.03 < np.mean([diebold_mariano(x, 2)[1] < 0.05 for x in overlapping]) < 0.085


def test_monte_carlo():
    def experiment(rng):
        return {"draw": rng.random()}

    runs = monte_carlo(experiment, 8, seed=1)
    assert runs["draw"].nunique() == 8
    pd.testing.assert_frame_equal(runs, monte_carlo(experiment, 250, seed=1, n_jobs=2)[:8])
    with pytest.warns(ValueWarning, match="runs failed"):
        runs = monte_carlo(lambda rng: {"ratio": 1 / int(rng.integers(2))}, 10)
    assert (runs["ratio"].isna() == runs["failure"].notna()).all()
