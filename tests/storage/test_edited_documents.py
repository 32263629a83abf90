"""Whatever is changed in a saved document, it gives results or a ValueError, within limits.

The edits run in one child process with a cap on memory, so that a crash fails only this test.
They walk the keys that each document has, so new fields need no change here.
"""

import io
import json
import os
import signal
import subprocess
import sys
import warnings
import zipfile
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from cpfactor_sm import MatrixCPFactor, MatrixCPFactorResults, TensorCPFactor, TensorCPFactorResults

ROOT, STATM = Path(__file__).parents[2], Path("/proc/self/statm")
EDITS, MEMORY_BYTES, SECONDS_AN_EDIT = 300, 2**30, 5
VALUES = [
    *(None, True, False, -1, 0, 1, 3, 40, 10**5, 10**9, 10**30, 0.5, -1e300, float("nan")),
    *("", "a", "U999999999", "range", "y ~ bs(oil, df=200, degree=100)", "y ~ cr(oil, df=999)"),
    *([], [0], [10**9], ["a", "a"], [[]], {}, {"kind": "range", "names": [0], "values": [10**9]}),
]
ARRAYS = {
    "nan": lambda x: np.full(x.shape, np.nan),
    "zero": np.zeros_like,
    "negative": lambda x: -1 - np.abs(x.astype(float)),
    "huge": lambda x: np.full(x.shape, 1e300),
    "large integers": lambda x: np.arange(x.size).reshape(x.shape) * 2**50,
    "flags": lambda x: np.ones(x.shape, dtype=bool),
    "reversed": lambda x: x[::-1],
    "shorter": lambda x: x[1:],
    "narrower": lambda x: x[..., 1:],
    "deeper": lambda x: x[..., None],
    "scalar": lambda x: np.array(1.0),
    "many empty rows": lambda x: np.empty((2**39, 0)),
}


def saved_files(folder):
    """The files of earlier versions, and new ones that between them use most of the format."""
    rng = np.random.default_rng(0)
    factor = np.convolve(rng.normal(size=53), [1, 1, 0.5, 0.5], "valid")
    values = factor[:, None] * rng.uniform(1, 2, 12) + rng.normal(size=(50, 12))
    days = pd.date_range("2020", periods=50, freq="W", tz="Europe/Paris", name="week")
    cells = pd.MultiIndex.from_product([pd.Categorical(list("abcd")), [1, 2, 3]], names=list("ij"))
    frame, options = pd.DataFrame(values, days, cells), {"cov_kwds": {"reps": 8}}
    table = frame.melt(ignore_index=False, value_name="y").assign(oil=np.tile(factor[::-1], 12))
    keys = {"time": "week", "row": "i", "col": "j", "missing": "impute", "standardize": True}
    early = table[table.index < days[47]][1:]
    levels = np.exp(0.1 * (1 + values).cumsum(0)).reshape(50, 4, 3)
    levels[3:, 0, 0] = levels[:9, 1] = np.nan
    fits = [
        MatrixCPFactor.from_formula("y ~ center(oil)", early, **keys)
        .fit("ml", rank=2, **options)
        .append(table[table.index >= days[47]]),
        MatrixCPFactor(frame.iloc[:, ::-1], freq="W").fit("iv", **options),
        MatrixCPFactor(values.reshape(50, 4, 3)).fit(xi=factor, threshold="paper", **options),
        MatrixCPFactor(levels, transform="auto", missing="impute").fit(
            "ml", rank=2, factor_cov="diagonal", mean_weight=1, volatility="varying", **options
        ),
        TensorCPFactor(values.reshape(50, 2, 2, 3)).fit("dpi", rank=1, **options),
    ]
    for k, results in enumerate(fits):
        results.save(folder / f"{k}.zip")
    paths = [*sorted(folder.glob("?.zip")), *sorted((ROOT / "tests" / "saved").glob("*.zip"))]
    return [{x: file.read(x) for x in file.namelist()} for file in map(zipfile.ZipFile, paths)]


def places(node, path=()):
    """The path to every value of a document. Of a long list, the first and last will do."""
    if isinstance(node, dict) and "__array__" not in node:
        keys = list(node)
    else:
        keys = sorted({0, len(node) - 1}) if isinstance(node, list) and node else []
    return [place for key in keys for place in ((*path, key), *places(node[key], (*path, key)))]


def changes(members, place):
    """What may be put there: any plain value, nothing, and for an array another array."""
    value = reduce(getitem, place, json.loads(members["results.json"]))
    arrays = list(ARRAYS) * 2 if isinstance(value, dict) and "__array__" in value else []
    return [*(("array", name) for name in arrays), ("drop", None), *(("set", x) for x in VALUES)]


def write_edited(members, place, change, path):
    members, (action, value) = dict(members), change
    document = json.loads(members["results.json"])
    parent = reduce(getitem, place[:-1], document)
    if action == "array":
        name = parent[place[-1]]["__array__"]
        np.save(buffer := io.BytesIO(), ARRAYS[value](np.load(io.BytesIO(members[name]))))
        members[name] = buffer.getvalue()
    elif action == "drop":
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    with zipfile.ZipFile(path, "w") as file:
        for name, content in (members | {"results.json": json.dumps(document)}).items():
            file.writestr(name, content)


class TooSlow(BaseException):
    """Not an Exception, so that the loader cannot turn it into a ValueError."""


def too_slow(*_):
    raise TooSlow


def gives_results(path, tensor):
    """True for results, and False for a ValueError that a lack of memory did not cause."""
    signal.signal(signal.SIGVTALRM, too_slow)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS_AN_EDIT)
    try:
        results = (TensorCPFactorResults if tensor else MatrixCPFactorResults).load(path)
        assert "Model Results" in str(results.summary())
        future = {"oil": [0.1, 0.2], "mkt": [0.1, 0.2]} if results.model.exog_names else None
        assert len(results.get_forecast(2, future).se_mean) == 2
    except ValueError as error:
        while error := error.__cause__:
            assert not isinstance(error, MemoryError)
        return False
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return True


def is_tensor(members):
    return len(json.loads(members["results.json"])["data"]["axes"]) > 3


def cap_memory():
    """Allow MEMORY_BYTES more than now. Libraries reserve much address space, unused."""
    import resource

    limit = int(STATM.read_text().split()[0]) * resource.getpagesize() + MEMORY_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def edit_at_random(folder):
    files, outcomes = saved_files(folder), []
    found = [places(json.loads(members["results.json"])) for members in files]
    for members in files:
        write_edited(members, ("unused",), ("set", None), folder / "edited")
        assert gives_results(folder / "edited", is_tensor(members))
    cap_memory()

    @settings(
        max_examples=EDITS,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.data())
    def edit(data):
        k = data.draw(st.sampled_from(range(len(files))))
        place = data.draw(st.sampled_from(found[k]))
        change = data.draw(st.sampled_from(changes(files[k], place)))
        print(k, place, change, flush=True)  # the last line names the edit behind a crash
        write_edited(files[k], place, change, folder / "edited")
        outcomes.append(gives_results(folder / "edited", is_tensor(files[k])))

    edit()
    assert any(outcomes) and not all(outcomes)


@pytest.mark.skipif(not STATM.exists(), reason="The cap on memory needs Linux.")
def test_any_edit_gives_results_or_a_value_error(tmp_path):
    single = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
    run = subprocess.run(
        [sys.executable, __file__, str(tmp_path)],
        env=os.environ | single,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0, f"{run.stdout.splitlines()[-1:]}\n{run.stderr[-3000:]}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    edit_at_random(Path(sys.argv[1]))
