"""Run tasks through joblib, in order, on one BLAS thread each."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import checks

T = TypeVar("T")

MAX_JOBS = 4096
_QUIET_SECONDS = 3.0
_lock = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limit BLAS, so that workers do not oversubscribe cores and all round alike.

    The limit is process-wide, so one thread holds it for all the others.
    """
    if not _lock.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1):
            yield
    finally:
        _lock.release()


def _call(function: Callable[..., T], *arguments: Any) -> T:
    with _one_thread():
        return function(*arguments)


def checked_jobs(n_jobs: Any) -> int | None:
    """joblib's `n_jobs`: None, a count, or a negative number for all cores but some."""
    if n_jobs is not None and checks.integer(n_jobs, "n_jobs", -(2**16), MAX_JOBS) == 0:
        raise ValueError("n_jobs cannot be 0. Use 1 for one process, or -1 for every core.")
    return None if n_jobs is None else int(n_jobs)


def _check_picklable(work: Any) -> None:
    try:
        pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"This joblib backend cannot send the work to other processes: {error}. Use a function "
            "defined at the top of a module, or joblib's default backend, 'loky'."
        ) from error


def batches(count: int, size: int) -> list[range]:
    """Split range(count) into runs of `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def run(
    function: Callable[..., T],
    shared: tuple[Any, ...],
    tasks: Sequence[Any],
    n_jobs: int | None,
    label: str,
    progress: bool = True,
) -> list[T]:
    """function(*shared, task) for each task. A progress bar appears once a run proves long."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    n_jobs = checked_jobs(n_jobs)
    n_jobs = n_jobs and min(n_jobs, max(len(tasks), 2))
    calls = (delayed(_call)(function, *shared, task) for task in tasks)
    with _one_thread():
        try:
            pool = Parallel(n_jobs=n_jobs, return_as="generator")
        except ValueError:  # the "multiprocessing" backend, which cannot stream results
            _check_picklable((function, shared))
            pool = Parallel(n_jobs=n_jobs)
        results = pool(calls)
        style = {"leave": False, "delay": _QUIET_SECONDS, "disable": not progress}
        return list(tqdm(results, label, len(tasks), **style))
