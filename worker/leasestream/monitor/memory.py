"""Gives freed memory back to the system.

glibc keeps the freed pages that lie below any block in use, so a worker would stay as large as its largest backlog.
"""

import asyncio
import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


async def give_back() -> None:
    if _trim:
        await asyncio.to_thread(_trim, ctypes.c_size_t(0))
