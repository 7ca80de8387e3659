"""The one way to run many fits: here, in local worker processes or on Dask, with the same results."""

import io
import os
import pickle
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

from .._arguments import checked_count
from .._errors import FitError, InputError
from .._progress import Progress, silent
from .._runtime import in_double_precision, keep_compilations
from .._spelling import in_shell
from .._store.folder import as_path, check_destination

Jobs = Mapping[str, tuple]


class Outcome(NamedTuple):
    value: Any  # None if the job failed
    error: Exception | None = None  # an InputError, a FitError, or a RuntimeError that quotes anything else
    seconds: float = 0.0
    resumed: bool = False


@dataclass(frozen=True)
class Batch:
    """Where jobs run. A place that cannot be used is refused here, before any fit."""

    workers: int | None = None  # local processes; default one a core, and 1 means this process
    scheduler: str | None = None  # a Dask scheduler's address
    folder: str | os.PathLike | None = None  # keeps finished jobs, which a later run skips
    progress: Progress = silent

    def __post_init__(self) -> None:
        if self.workers is not None:
            checked_count(self.workers, "The number of workers")
            if self.scheduler is not None:
                raise InputError("--workers counts local processes, and --scheduler uses a cluster's. Give one.")
        if self.folder is not None:
            check_destination(as_path(self.folder), force=True)
        if self.scheduler is not None:
            from .cluster import check_reachable

            check_reachable(self.scheduler)

    def run(self, function: Callable[..., Any], jobs: Jobs, shared: tuple = ()) -> dict[str, Outcome]:
        """`function(*shared, *job)` for each named job, in 64-bit precision. A job that fails loses no other.

        The function lives at a module's top level. With a folder, it returns what `codec.encode` takes: numbers, text,
        arrays, records, and plain tuples, lists and dictionaries of them.
        """
        from . import ledger

        done: dict[str, Outcome] = {}
        folder, keys = None if self.folder is None else as_path(self.folder), {}
        if folder:
            common = ledger.fingerprint(function.__module__, function.__qualname__, shared)
            keys = {name: ledger.fingerprint(common, job) for name, job in jobs.items()}
            kept = {name: ledger.recall(folder, key) for name, key in keys.items()}
            done = {name: Outcome(found[0], None, found[1], True) for name, found in kept.items() if found}
        left = {name: job for name, job in jobs.items() if name not in done}
        self.progress(f"{len(left):,} fit(s) to run" + (f"; {len(done):,} resumed from {folder}" if done else ""))
        with closing(self._outcomes(function, shared, left)) as outcomes:
            for name, outcome in outcomes:
                done[name] = outcome
                if folder and outcome.error is None:
                    ledger.remember(folder, keys[name], name, outcome.value, outcome.seconds)
                self.progress(f"{len(done):,} of {len(jobs):,} done: {name}{' failed' if outcome.error else ''}")
        return {name: done[name] for name in jobs}

    def _outcomes(
        self, function: Callable[..., Any], shared: tuple, jobs: Jobs
    ) -> Generator[tuple[str, Outcome], None, None]:
        workers = min(int(self.workers or _cores()), len(jobs))
        if self.scheduler is not None and jobs:
            from .cluster import dask_executor, packed_for_dask

            common, *packed = map(packed_for_dask, [(function, shared), *jobs.values()])
            with dask_executor(self.scheduler, common, self.progress) as (executor, handle):
                yield from _gather(executor, handle, dict(zip(jobs, packed, strict=True)))
        elif workers > 1 and (parcels := _packed_for_workers([(function, shared), *jobs.values()])):
            from .pool import WorkerPool

            pool = WorkerPool(workers)
            try:
                yield from _gather(pool, parcels[0], dict(zip(jobs, parcels[1:], strict=True)))
            finally:
                pool.shutdown(cancel_futures=True)
        else:
            yield from ((name, _attempt(function, (*shared, *job))) for name, job in jobs.items())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _gather(executor: Executor, common: Any, jobs: Mapping[str, bytes]) -> Iterator[tuple[str, Outcome]]:
    names = {executor.submit(_attempt_in_worker, common, job): name for name, job in jobs.items()}
    for future in as_completed(names):
        try:
            outcome = future.result()
        except Exception as error:
            outcome = Outcome(None, _quoted(error))
        yield names[future], outcome


@in_double_precision
def _attempt(function: Callable[..., Any], arguments: tuple) -> Outcome:
    began = perf_counter()
    try:
        with in_shell():
            return Outcome(function(*arguments), None, perf_counter() - began)
    except Exception as error:
        return Outcome(None, _quoted(error), perf_counter() - began)


def _attempt_in_worker(common: bytes, job: bytes) -> Outcome:
    keep_compilations()
    function, shared = pickle.loads(common)
    return _attempt(function, (*shared, *pickle.loads(job)))


def _quoted(error: Exception) -> Exception:
    if isinstance(error, InputError | FitError):
        return error.with_traceback(None)
    return RuntimeError(f"{type(error).__name__}: {error}")


class _ImportablePickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if getattr(value, "__module__", None) == "__main__":
            raise pickle.PicklingError
        return NotImplemented


def _packed_for_workers(values: list[Any]) -> list[bytes] | None:
    """None if a worker could not import something in them, such as a drift function from a script or a notebook."""
    buffers = [io.BytesIO() for _ in values]
    try:
        for buffer, value in zip(buffers, values, strict=True):
            _ImportablePickler(buffer).dump(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return [buffer.getvalue() for buffer in buffers]
