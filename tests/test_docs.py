"""The examples in the README and the manual run, and print what they show."""

import doctest
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testfile(
        str(page), module_relative=False, optionflags=flags, encoding="utf-8"
    )
    assert outcome.attempted and not outcome.failed


def test_slow_imports_wait_and_do_not_undo_the_users_filters():
    program = (
        "import sys, warnings; from cpfactor_sm import MatrixCPFactor, simulate; "
        "print(*sys.modules); warnings.simplefilter('ignore'); "
        "MatrixCPFactor(simulate(99, 4, 3, 1, signal=0, seed=0).endog).fit('iv').summary()"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert "cpfactor_sm.matrix" in run.stdout.split() and not run.stderr
    assert not {"arch", "scipy.stats", "statsmodels", "matplotlib"} & set(run.stdout.split())
