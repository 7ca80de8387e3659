"""How the command line's process ends when Ctrl-C or a lack of memory stops it. Compiled code must not crash it."""

import _thread
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from importlib.machinery import ExtensionFileLoader
from types import FrameType
from typing import Any

from .._errors import InputError
from .reading import tell

INTERRUPTED = 130
_FITTING = ("fit", "discover", "compare", "design", "reproduce")
# Of address space, for the libraries, and the stacks and heaps of JAX's threads. The smallest fit aborts below it.
_LEAST_BYTES = 1_500_000_000


def run_interruptibly(main: Callable[[], int]) -> int:
    """Return the status of `main`. After Ctrl-C, let it clean up, and then end the process at once.

    An ordinary exit would unload JAX while its threads still compile or compute, which can be a segmentation fault.
    """
    was_pressed = False

    def repeat_soon() -> None:
        threading.Timer(0.02, _thread.interrupt_main).start()

    def interrupt(_: int, frame: FrameType | None) -> None:
        nonlocal was_pressed
        was_pressed = True
        if not _is_loading_library(frame):
            raise KeyboardInterrupt
        repeat_soon()

    def repeat_if_lost(lost: Any) -> None:
        """Python drops an interrupt that arrives in a finaliser, or in JAX's callback from the garbage collector."""
        if lost.exc_type is KeyboardInterrupt:
            repeat_soon()
        else:
            sys.__unraisablehook__(lost)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores Ctrl-C
        signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = repeat_if_lost
    try:
        status = main()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except BaseException:
        if not was_pressed:
            raise
        tell("interrupted")  # a library has turned the interrupt into an error of its own, as imports do
        status = INTERRUPTED
    if was_pressed:
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)
    return status


def _is_loading_library(frame: FrameType | None) -> bool:
    """Say whether a compiled module is being set up. Some abort the process if that meets an exception."""
    loaders = (ExtensionFileLoader.create_module.__code__, ExtensionFileLoader.exec_module.__code__)
    return any(caller.f_code in loaders for caller, _ in traceback.walk_stack(frame))


def check_address_space(command: str) -> None:
    """Refuse to fit under a limit that is too low, since JAX then aborts the process with no error to catch."""
    if command not in _FITTING or sys.platform != "linux":
        return
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if 0 <= limit < _LEAST_BYTES:
        raise InputError(
            f"This process may use {limit / 1e9:.2g} GB of virtual memory, and a fit needs about 2 GB or more. Raise "
            "the limit, with `ulimit -v unlimited` or in the job's request to the scheduler."
        )
