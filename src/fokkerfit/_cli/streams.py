"""Standard streams whose loss does not end a command: a fit is saved though nobody reads its progress."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO


class Outlet:
    """A stream that drops its text once writing has failed with a `harmless` error."""

    def __init__(self, stream: TextIO | None, harmless: type[OSError]) -> None:
        self._stream, self._harmless = stream or io.StringIO(), harmless
        self.is_unread = stream is None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a µ must not end the run on an ASCII terminal

    def write(self, text: str) -> int:
        if not self.is_unread:
            with self._watched():
                self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        if not self.is_unread:
            with self._watched():
                self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.is_unread = True
            with contextlib.suppress(OSError):  # else Python fails again when it flushes the stream at exit
                _lead_nowhere(self._stream.fileno())
            if not isinstance(error, self._harmless):
                raise


@contextlib.contextmanager
def outlets() -> Iterator[None]:
    """Guard standard output and standard error.

    The reader of the results may leave, as `head` does, but a full disk under them is an error. Messages may be lost to
    either cause.
    """
    out: Any = Outlet(sys.stdout, BrokenPipeError)
    err: Any = Outlet(sys.stderr, OSError)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield


def fill_closed_descriptors() -> None:
    """Point any closed standard stream at the null device.

    Otherwise the next file to be opened would take its descriptor, and get whatever a library prints.
    """
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            _lead_nowhere(descriptor)


def _lead_nowhere(descriptor: int) -> None:
    """Point a descriptor at the null device."""
    null = os.open(os.devnull, os.O_RDWR)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)
