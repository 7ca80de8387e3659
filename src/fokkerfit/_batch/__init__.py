"""The one way to run many fits: here, in local worker processes or on Dask, with the same results."""

import os
import pickle
import tempfile
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, as_completed
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arguments import checked_count
from .._clock import OutOfTime, seconds_left
from .._errors import FitError, InputError
from .._progress import Progress, silent
from .._runtime import MAPPER, cores, in_double_precision, keep_compilations
from .._spelling import in_shell
from .._store.folder import as_path, check_destination
from .parcels import packed_for_workers

if TYPE_CHECKING:
    from .pool import WorkerPool

Jobs = Mapping[str, tuple]

# A cluster of threads runs its jobs in the caller's own process, whose settings are not ours to change.
_CALLERS: set[int] = set()


class Outcome(NamedTuple):
    """What became of one job."""

    value: Any  # None if the job failed
    error: Exception | None = None  # an InputError, a FitError, or a RuntimeError that quotes anything else
    seconds: float = 0.0
    resumed: bool = False


CUT = Outcome(None, RuntimeError("The time limit ended before this fit did."))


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

    def run(
        self, function: Callable[..., Any], jobs: Jobs, shared: tuple = (), may_be_cut: bool = False
    ) -> dict[str, Outcome]:
        """Call `function(*shared, *job)` for each named job, in 64-bit precision. A job that fails loses no other.

        The function lives at a module's top level. With a folder, it returns what `codec.encode` takes: numbers, text,
        arrays, records, and plain tuples, lists and dictionaries of them. At the time limit, jobs that `may_be_cut`
        are given an error if they have not ended.
        """
        from . import ledger

        folder = None if self.folder is None else as_path(self.folder)
        keys = ledger.keys(function, shared, jobs) if folder else {}
        kept = {name: ledger.recall(folder, key) for name, key in keys.items() if folder}
        done = {name: Outcome(record[0], None, record[1], True) for name, record in kept.items() if record}
        left = {name: job for name, job in jobs.items() if name not in done}
        self.progress(f"{len(left):,} fit(s) to run" + (f"; {len(done):,} resumed from {folder}" if done else ""))
        try:
            with closing(self._outcomes(function, shared, left)) as outcomes:
                for name, outcome in outcomes:
                    done[name] = outcome
                    if folder and outcome.error is None:
                        ledger.remember(folder, keys[name], name, outcome.value, outcome.seconds)
                    self.progress(f"{len(done):,} of {len(jobs):,} done: {name}{' failed' if outcome.error else ''}")
        except OutOfTime:
            if not may_be_cut:
                raise
            done = dict.fromkeys(jobs, CUT) | done
        if len(done) < len(jobs):
            raise InputError(
                f"The Dask scheduler at {self.scheduler} was lost, with {len(done):,} of {len(jobs):,} fits done. "
                + _rescue(function, shared, jobs, done, folder)
            )
        return {name: done[name] for name in jobs}

    @contextmanager
    def sharing(self, jobs: int) -> Iterator[None]:
        """Within this context, let local workers take the jobs of `mapped`, of which there are so many at a time."""
        from .pool import WorkerPool

        workers = min(int(self.workers or cores()), jobs)
        with ExitStack() as stack:
            if workers > 1:
                pool = stack.enter_context(WorkerPool(workers))
                stack.callback(MAPPER.reset, MAPPER.set(partial(_on_workers, pool)))
            yield

    def _outcomes(
        self, function: Callable[..., Any], shared: tuple, jobs: Jobs
    ) -> Generator[tuple[str, Outcome], None, None]:
        """Yield each job's name and outcome as it ends. They stop early if the scheduler is lost."""
        workers = min(int(self.workers or cores()), len(jobs))
        if self.scheduler is not None and jobs:
            from .cluster import packed_for_dask, run_on_cluster

            _CALLERS.add(os.getpid())
            common, *packed = map(packed_for_dask, [(function, shared), *jobs.values()])
            parcels = dict(zip(jobs, packed, strict=True))
            with closing(run_on_cluster(self.scheduler, _attempt_in_worker, common, parcels, self.progress)) as ended:
                yield from ((name, _as_outcome(answer)) for name, answer in ended)
        elif workers > 1 and (packed := packed_for_workers([(function, shared), *jobs.values()])):
            from .pool import WorkerPool

            common, *packed = packed
            with WorkerPool(workers) as pool:
                names = {pool.submit(_attempt_in_worker, common, job): n for n, job in zip(jobs, packed, strict=True)}
                for future in _as_they_end(names):
                    yield names[future], _as_outcome(future.exception() or future.result())
        else:
            yield from ((name, _attempt(function, (*shared, *job))) for name, job in jobs.items())


def _on_workers(pool: "WorkerPool", function: Callable[..., Any], jobs: Sequence[tuple]) -> list | None:
    """Return the jobs' values; or None if one cannot be sent or fails, so that the caller meets the real error."""
    futures = []
    for job in jobs:
        packed = packed_for_workers([(_quietly, (function,)), job])
        if not packed:
            return None
        futures.append(pool.submit(_attempt_in_worker, *packed))
    list(_as_they_end(futures))
    outcomes = [_as_outcome(future.exception() or future.result()) for future in futures]
    return None if any(outcome.error for outcome in outcomes) else [outcome.value for outcome in outcomes]


def _as_they_end(futures: Collection[Future]) -> Iterator[Future]:
    """Workers know of no time limit, so at that limit their caller stops waiting."""
    try:
        yield from as_completed(futures, seconds_left())
    except TimeoutError:
        for future in futures:
            future.cancel()
        raise OutOfTime from None


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(*arguments)


def _rescue(
    function: Callable[..., Any], shared: tuple, jobs: Jobs, done: Mapping[str, Outcome], folder: Path | None
) -> str:
    """Keep the finished jobs, in a new folder if none was asked for, and say how to go on."""
    from . import ledger

    finished = {name: jobs[name] for name, outcome in done.items() if outcome.error is None}
    keys = ledger.keys(function, shared, finished)
    if not keys or keys != ledger.keys(function, shared, finished):  # a user's function is never resumed
        return "Start the scheduler again, and repeat the command."
    if folder is not None:
        return f"They are kept in {folder}. Repeat the command, with or without --scheduler, to run the rest."
    folder = Path(tempfile.mkdtemp(prefix="fokkerfit-resume-"))
    for name, key in keys.items():
        ledger.remember(folder, key, name, done[name].value, done[name].seconds)
    return f"To run only the rest, with or without --scheduler, repeat the command with --resume {folder}"


def _as_outcome(answer: Outcome | BaseException) -> Outcome:
    return answer if isinstance(answer, Outcome) else Outcome(None, _quoted(answer))


@in_double_precision
def _attempt(function: Callable[..., Any], arguments: tuple) -> Outcome:
    began = perf_counter()
    try:
        with in_shell():
            return Outcome(function(*arguments), None, perf_counter() - began)
    except Exception as error:
        return Outcome(None, _quoted(error), perf_counter() - began)


def _attempt_in_worker(common: bytes, job: bytes) -> Outcome:
    if os.getpid() not in _CALLERS:
        keep_compilations()
    try:
        (function, shared), arguments = pickle.loads(common), pickle.loads(job)
    except Exception as error:
        remedy = "Install the same code where the workers run, or fit in this process with --workers 1."
        return Outcome(None, InputError(f"A worker could not load the model ({_quoted(error)}). {remedy}"))
    return _attempt(function, (*shared, *arguments))


def _quoted(error: BaseException) -> Exception:
    """Return the error in a form that any process can unpickle."""
    if isinstance(error, InputError | FitError):
        return error.with_traceback(None)
    return RuntimeError(f"{type(error).__name__}: {error}")
