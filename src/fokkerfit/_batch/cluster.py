"""A Dask cluster as an executor."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from .._errors import InputError
from .._progress import Progress

try:
    import cloudpickle
    from distributed import Client
    from distributed.comm.core import connect
except ImportError:
    raise InputError("--scheduler needs Dask. Install it with: pip install 'fokkerfit[dask]'") from None

_CONNECT_SECONDS = 10


def packed_for_dask(value: Any) -> bytes:
    """As bytes, so that Dask does not take the tuples inside for tasks."""
    return cloudpickle.dumps(value)


def check_reachable(address: str) -> None:
    async def greet() -> None:
        await (await connect(address, timeout=_CONNECT_SECONDS)).close()

    try:
        with ThreadPoolExecutor(1) as apart:  # a notebook's own thread already runs an event loop
            apart.submit(asyncio.run, greet()).result()
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that `dask scheduler` printed."
        ) from None


@contextmanager
def dask_executor(address: str, shared: bytes, progress: Progress) -> Iterator[tuple[Executor, Any]]:
    """The executor, and a handle on `shared`, which travels to each worker once and outlives any of them."""
    client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        if not client.nthreads():
            progress("The scheduler has no workers yet. Waiting for one")
        yield client.get_executor(pure=False), client.submit(bytes, shared, pure=False)
    finally:
        client.close()
