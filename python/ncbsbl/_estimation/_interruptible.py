"""Ctrl-C during one long step of compiled code, which cannot look for it."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")
# A step of about this many multiplications takes 10 ms, and starting a thread a hundredth of that.
_LONG_WORK = 1e7
_WAIT_SECONDS = 0.05  # On Windows, Ctrl-C does not end a wait.


def interruptibly(work: float, step: Callable[..., _T], *arguments: Any) -> _T:
    """`step(*arguments)`, on another thread if it may take many multiplications.

    The step must release the GIL and change nothing, for after Ctrl-C it runs on to its end.
    """
    if work < _LONG_WORK or threading.current_thread() is not threading.main_thread():
        return step(*arguments)
    values: list[_T] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            values.append(step(*arguments))
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_WAIT_SECONDS)
    if errors:
        raise errors.pop()
    return values[0]
