"""Closes the scanners that are still open when the process ends, or is told to end."""

import atexit
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from types import FrameType

_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]

# Strong references: a scanner that the program has dropped may still have its laser on.
_closers: set[Callable[[], None]] = set()


def close_at_exit(close: Callable[[], None]) -> None:
    """Have `close` called at exit. Signals that would kill the process now exit it instead."""
    _closers.add(close)
    _swap_handlers(signal.SIG_DFL, _exit_on_signal)


def forget(close: Callable[[], None]) -> None:
    """Undo `close_at_exit`."""
    _closers.discard(close)
    if not _closers:
        _swap_handlers(_exit_on_signal, signal.SIG_DFL)


def _swap_handlers(
    old: object, new: Callable[[int, FrameType | None], None] | signal.Handlers
) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


def _exit_on_signal(number: int, _: FrameType | None) -> None:
    # Exit handlers wait for the program's other threads, and one of those may hold the laser on.
    if any(not t.daemon for t in threading.enumerate() if t is not threading.main_thread()):
        threading.Thread(target=_close_all, name="galvo exit").start()
    sys.exit(128 + number)


@atexit.register
def _close_all() -> None:
    for close in list(_closers):
        try:
            close()
        except BaseException as error:
            print(*traceback.format_exception_only(error), sep="", end="", file=sys.stderr)


def _disown() -> None:
    """A forked child must not close its parent's scanners."""
    _closers.clear()
    _swap_handlers(_exit_on_signal, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
