"""Saved results keep opening, whole."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpfactor_sm import MatrixCPFactor, MatrixCPFactorResults
from cpfactor_sm.estimators import METHODS

SAVED = Path(__file__).parents[1] / "saved"


def assert_same(first, second, exog=None):
    assert str(first.summary()) == str(second.summary())
    assert (
        first.get_forecast(2, exog)
        .summary_frame()
        .equals(second.get_forecast(2, exog).summary_frame())
    )
    assert_allclose(first.conf_int(method="percentile"), second.conf_int(method="percentile"))
    assert_allclose(first.resid, second.resid)


@pytest.mark.parametrize("method", METHODS)
def test_round_trip(method, frame, tmp_path):
    frame.iloc[3, 4] = np.nan
    model = MatrixCPFactor(frame.iloc[:190, ::-1], missing="impute", standardize=True)
    results = model.fit(method, rank=2, cov_kwds={"reps": 20, "seed": None})
    for original in (results, results.append(frame.iloc[190:])):
        original.save(tmp_path / "saved")
        loaded = MatrixCPFactorResults.load(tmp_path / "saved")
        assert_same(original, loaded)
        assert_same(original, pickle.loads(pickle.dumps(original)))
        assert loaded.resid.columns.equals(original.resid.columns)
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_unusual_labels_and_options(sim, tmp_path):
    columns = pd.MultiIndex.from_product(
        [pd.interval_range(0, 6), [1, "a", 2.5, (1, 2), pd.Timestamp("2020")]]
    )
    index = pd.bdate_range("2020-01-01", periods=200, freq="C", holidays=["2020-10-08"])
    for endog in (pd.DataFrame(sim.endog.reshape(200, -1), index, columns), sim.endog):
        results = MatrixCPFactor(endog).fit(
            xi=sim.factors.sum(1), threshold=(0.1, 0.0), cov_kwds={"reps": 9}
        )
        results.save(tmp_path / "saved")
        assert_same(results, MatrixCPFactorResults.load(tmp_path / "saved"))


def test_version_1_still_opens():
    loaded = MatrixCPFactorResults.load(SAVED / "version1.zip")
    # The wording of the notes may change between releases, but no number in the tables.
    assert str(loaded.summary()).startswith((SAVED / "version1.txt").read_text())
    expected = pd.read_csv(SAVED / "version1.csv")
    ahead = loaded.get_forecast(2, pd.DataFrame({"mkt": [0.5, -1.0]})).summary_frame()
    assert_allclose(ahead, expected[ahead.columns])


def rewritten(path, target, change):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(target, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            copy.writestr(name, change(content.decode()) if name.endswith(".json") else content)
    return target


def test_unreadable_files(tmp_path):
    content, path = (SAVED / "version1.zip").read_bytes(), tmp_path / "file"
    flipped = bytearray(content)
    flipped[2000] ^= 1
    np.savez(tmp_path / "other.npz", a=[1])
    for data, message in [
        (content[: len(content) // 2], "cut off"),
        (b"", "cut off"),
        (flipped, "damaged"),
        (pickle.dumps([1]), "not a saved"),
        ((tmp_path / "other.npz").read_bytes(), "not a saved"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=message):
            MatrixCPFactorResults.load(path)
    newer = rewritten(
        SAVED / "version1.zip", path, lambda text: json.dumps(json.loads(text) | {"version": 2})
    )
    with pytest.raises(ValueError, match="version 2, newer"):
        MatrixCPFactorResults.load(newer)


def test_a_formula_from_a_file_runs_no_code(tmp_path):
    marker = tmp_path / "ran"
    code = f"ret ~ open('{marker.as_posix()}', 'w')"
    path = rewritten(
        SAVED / "version1.zip", tmp_path / "file", lambda text: text.replace("ret ~ mkt", code)
    )
    loaded = MatrixCPFactorResults.load(path)
    with pytest.raises(ValueError, match="does not run"):
        loaded.forecast(1, pd.DataFrame({"mkt": [1.0]}))
    assert not marker.exists() and loaded.forecast(1, [1.0]).shape == (1, 12)


def test_a_failed_save_leaves_the_old_file(sim, tmp_path, monkeypatch):
    def full_disk(*arguments, **options):
        raise OSError("No space left")

    (tmp_path / "saved").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        MatrixCPFactor(sim.endog).fit(cov_type="none").save(tmp_path / "saved")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_formula_fit_on_a_longer_sample(frame, long, keys, tmp_path):
    results = MatrixCPFactor.from_formula("ret ~ center(mkt)", long[:5700], **keys).fit()
    later = pd.DataFrame({"mkt": long["mkt"].to_numpy()[5700::30]})
    for refit in (False, True):
        longer = results.append(frame[190:], later, refit=refit)
        longer.save(tmp_path / "saved")
        assert_same(longer, MatrixCPFactorResults.load(tmp_path / "saved"), later[:2])
