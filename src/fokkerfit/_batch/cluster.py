"""Jobs on a Dask cluster. Its certificates and other settings are Dask's own configuration."""

import asyncio
import contextlib
import io
import logging
import queue
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from .._clock import heed, seconds_left
from .._errors import InputError, install_advice
from .._progress import Progress
from .parcels import loose_module

try:
    import cloudpickle
    from distributed import Client, Security
    from distributed.comm.core import connect
except ImportError:
    raise InputError(f"--scheduler needs Dask. {install_advice('dask')}") from None

_CONNECT_SECONDS = 10
_QUIET_SECONDS = 5  # without a result for this long, ask whether the scheduler is still there
_ANSWER_SECONDS = 120  # a busy scheduler can be slow to answer, but a frozen one never does
_TLS_SETTINGS = (
    "For TLS, set distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration, to files that "
    "the scheduler accepts."
)


class _Pickler(cloudpickle.Pickler):
    """Sends the code of modules that no worker could import."""

    def __init__(self, file: io.BytesIO, undo: contextlib.ExitStack) -> None:
        super().__init__(file)
        self._undo = undo

    def reducer_override(self, obj: Any) -> Any:
        name = loose_module(obj)
        if name and name not in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self._undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return super().reducer_override(obj)


def packed_for_dask(value: Any) -> bytes:
    """Pickle the value here, so that Dask does not take the tuples inside for tasks."""
    buffer = io.BytesIO()
    try:
        with contextlib.ExitStack() as undo:
            _Pickler(buffer, undo).dump(value)
    except Exception as error:  # the user's objects may raise anything
        raise InputError(f"The model cannot be sent to a cluster ({error}). Leave out --scheduler.") from None
    return buffer.getvalue()


def check_reachable(address: str) -> None:
    """Connect to the scheduler once, so that a wrong address is refused before any fit."""

    async def greet() -> None:
        await (await connect(address, timeout=_CONNECT_SECONDS, **Security().get_connection_args("client"))).close()

    try:
        with ThreadPoolExecutor(1) as apart:  # a notebook's own thread already runs an event loop
            apart.submit(asyncio.run, greet()).result()
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise _unreachable(address, error) from None


def _unreachable(address: str, error: Exception) -> InputError:
    is_secure = str(address).startswith(("tls:", "wss:"))
    cause = "no certificates are set" if is_secure and isinstance(error, TypeError) else error
    message = f"Cannot reach a Dask scheduler at {address!r} ({cause}). Give the address that `dask scheduler` printed."
    return InputError(f"{message} {_TLS_SETTINGS}" if is_secure else message)


def run_on_cluster(
    address: str, function: Callable[[bytes, bytes], Any], shared: bytes, jobs: Mapping[str, bytes], progress: Progress
) -> Generator[tuple[str, Any], None, None]:
    """Yield each job's name with `function(shared, job)` or its exception, as it ends, until the scheduler is lost.

    `shared` travels to each worker once, and outlives any of them.
    """
    with _client(address) as client:
        ended: queue.SimpleQueue = queue.SimpleQueue()
        try:
            if not client.nthreads():
                progress("The scheduler has no workers yet. Waiting for one")
            common = client.submit(bytes, shared, pure=False)
            executor = client.get_executor(pure=False)
            names = {executor.submit(function, common, job): name for name, job in jobs.items()}
        except Exception:  # a closed client raises a bare Exception
            if _answers(client):
                raise
            return
        for future in names:
            future.add_done_callback(ended.put)
        is_lost = False
        while names and not (is_lost and ended.empty()):
            heed()
            try:
                future = ended.get(timeout=min(_QUIET_SECONDS, seconds_left() or _QUIET_SECONDS))
                error = future.exception()
            except queue.Empty:
                is_lost = not _answers(client)
            except CancelledError:  # a scheduler that has restarted answers, but has forgotten the jobs
                is_lost = True
            else:
                yield names.pop(future), error or future.result()


def _answers(client: Any) -> bool:
    try:
        return bool(client.sync(client.scheduler.identity, callback_timeout=_ANSWER_SECONDS))
    except Exception:
        return False


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    """Connect to the scheduler, without the tracebacks that Dask logs if it is lost."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise _unreachable(address, error) from None
    # On losing its scheduler the client logs tracebacks, which would bury our message.
    logs = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched", "distributed.utils")]

    def is_calm(record: logging.LogRecord) -> bool:
        return not record.exc_info

    for log in logs:
        log.addFilter(is_calm)
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
        for log in logs:
            log.removeFilter(is_calm)
