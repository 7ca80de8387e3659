"""How JAX and BLAS run inside a public call. Nothing here outlives the call, except `keep_compilations`."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from platformdirs import user_cache_path
from threadpoolctl import threadpool_limits

from ._cache import GARBAGE, CompilationCache
from ._clock import heed

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_MOST_THREADS = 8  # beyond these, they mostly wait for the interpreter
_IS_THREAD = ContextVar("is_thread", default=False)
_BLAS_LOCK, _BLAS_CALLS, _BLAS_LIMITS = threading.Lock(), set[object](), ExitStack()

# What runs the like jobs of one fit in other processes. It gives None for jobs that cannot be sent there.
MAPPER = ContextVar[Callable[[Callable, Sequence[tuple]], list | None] | None]("mapper", default=None)


def mapped(function: Callable[..., R], jobs: Sequence[tuple]) -> list[R]:
    """`function(*job)` for each job, with the same results wherever they run."""
    mapper = MAPPER.get()
    return mapper and mapper(function, jobs) or [function(*job) for job in jobs]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _thread_count() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")  # which our own workers set too
    return max(min(int(limit) if limit.isdigit() else cores(), _MOST_THREADS), 1)


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function(item)` for each item, on several cores. It pays where NumPy or JAX works for long at a time."""
    items = list(items)
    if len(items) < 2 or (count := _thread_count()) < 2 or _IS_THREAD.get():
        return [function(item) for item in items]
    is_double = jax.enable_x64.value

    def work(item: T) -> R:
        _IS_THREAD.set(True)
        with jax.enable_x64(is_double):
            return function(item)

    futures = [_threads(count, os.getpid()).submit(copy_context().run, work, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


@cache
def _threads(count: int, process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's."""
    return ThreadPoolExecutor(count, "fokkerfit")


def in_double_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Run a public entry point with 64-bit JAX arrays, whatever the caller's setting."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Its threads spin while they wait, which on small matrices only slows JAX's.

    The limit is the whole process's. So where calls overlap in threads, the last to end restores the host's setting.
    """
    call = object()
    try:
        with _BLAS_LOCK:
            _BLAS_CALLS.add(call)
            _BLAS_LIMITS.enter_context(threadpool_limits(1, "blas"))  # each time, for libraries loaded since
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_CALLS.discard(call)
            if not _BLAS_CALLS:
                _BLAS_LIMITS.close()


def keep_compilations() -> None:
    """Turn on JAX's compilation cache for this process. For processes that we own: the command line and workers.

    Compiled code then also runs in its caller's thread, since handing over a short call takes as long as the call.
    """
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if gc.get_threshold()[0] > GARBAGE[1]:  # the command line's imports are over
        gc.freeze()
        gc.set_threshold(GARBAGE[1])
    folder = os.environ.get("FOKKERFIT_CACHE", str(user_cache_path("fokkerfit")))
    if not folder or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        # JAX has no public way to name a store. Should this name go, it uses its own, and a test of ours fails.
        if module := sys.modules.get("jax._src.compilation_cache"):
            vars(module)["get_file_cache"] = lambda path: (CompilationCache(path), path)
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)


def padded_chunks(size: int, *arrays: np.ndarray) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """Cut arrays into pieces of exactly `size` rows, so that one compilation serves any row count."""
    total = len(arrays[0])
    for begin in range(0, total, size):
        heed()
        rows = slice(begin, min(begin + size, total))
        if rows.stop - begin == size:
            yield rows, [array[rows] for array in arrays]
        else:
            index = np.resize(np.arange(begin, total), size)  # so that its mean is still about that of its rows
            yield rows, [array[index] for array in arrays]


def on_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """As `in_threads`, for many calls of a compiled function, each too short to be worth a task of its own."""
    items = list(items)
    count = min(_thread_count(), len(items))
    runs = [items[len(items) * run // count : len(items) * (run + 1) // count] for run in range(count)]
    return [result for run in in_threads(lambda run: [work(item) for item in run], runs) for result in run]


def map_rows(function: Callable[..., Any], size: int, *arrays: np.ndarray, threads: bool = False) -> np.ndarray:
    """Apply a compiled row-wise function to any number of rows."""
    chunks = padded_chunks(size, *arrays)
    if threads:
        pieces = on_cores(lambda each: (each[0], np.asarray(function(*each[1]))), chunks)
    else:
        pieces = [(rows, function(*chunk)) for rows, chunk in chunks]
    return np.concatenate([np.asarray(piece)[: rows.stop - rows.start] for rows, piece in pieces])
