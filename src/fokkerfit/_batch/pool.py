"""Local worker processes of one core each.

Unlike multiprocessing's, a worker never imports the caller's script, so no `__main__` guard is needed, and one that
dies takes only its own job with it.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

_ONE_CORE = ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_KILLED = -9  # as the system ends a process for want of memory


class WorkerPool:
    """Each of its threads hands jobs to a process of its own, which is started when first needed.

    It is a context manager. On leaving it, waiting jobs are cancelled and running ones are ended.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._processes: dict[int, subprocess.Popen] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        return self._threads.submit(self._call, function, arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            processes = list(self._processes.values())
        for process in processes:
            process.kill()
        self._threads.shutdown()
        for process in processes:
            _reap(process)

    def _call(self, *job: Any) -> Any:
        """Send one job to this thread's process, and wait for the answer. A process that dies is replaced."""
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise RuntimeError("The batch was stopped.")
            process = self._processes[thread] = self._processes.get(thread) or _start()
        assert process.stdin and process.stdout
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._lock:
                del self._processes[thread]
            status = _reap(process)
            advice = "If memory ran out, use fewer --workers" if status == _KILLED else "--workers 1 may show why"
            raise RuntimeError(f"The worker process ended with status {status}. {advice}.") from None


def _start() -> subprocess.Popen:
    paths = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **dict.fromkeys(_ONE_CORE, "1"), "PYTHONPATH": paths},
        start_new_session=True,  # Ctrl-C is for the caller, which ends its workers
    )


def _reap(process: subprocess.Popen) -> int:
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    return process.wait()


def serve() -> None:
    """In a worker, answer jobs until the caller goes away."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not corrupt the answers
    jobs: queue.SimpleQueue = queue.SimpleQueue()

    def listen() -> None:
        try:
            with open(0, "rb") as requests:
                while True:
                    jobs.put(pickle.load(requests))
        finally:
            os._exit(1)  # at once, also in the middle of a long fit

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = jobs.get()
        pickle.dump(function(*arguments), answers)
        answers.flush()
