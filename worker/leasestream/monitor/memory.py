"""Gives freed memory back to the system.

glibc keeps the freed pages that lie below any block in use, so a worker would stay as large as its largest backlog.
"""

import ctypes
import sys
import threading
import time

_EVERY_S = 10


def keep_giving_back() -> None:
    """For the life of the process. With another C library it does nothing."""
    if sys.platform != "linux" or not (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        return

    def run() -> None:
        while True:
            time.sleep(_EVERY_S)
            trim(ctypes.c_size_t(0))

    threading.Thread(target=run, name="memory", daemon=True).start()
