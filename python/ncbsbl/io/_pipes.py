"""Pipes that another program has left non-blocking. The mode is shared, so it is not changed."""

import select
import sys
import time

_POLL_SECONDS = 0.001


def wait_for(descriptor: int, *, writing: bool) -> None:
    """Until it is worth trying again."""
    if sys.platform == "win32":  # Its select takes only sockets.
        time.sleep(_POLL_SECONDS)
    else:
        select.select([] if writing else [descriptor], [descriptor] if writing else [], [])
