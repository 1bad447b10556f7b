import asyncio
import platform
from pathlib import Path

import pytest

from leasestream.monitor.memory import give_back


def resident_mb():
    return int(Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]) / 1024


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked")
def test_freed_memory_between_blocks_in_use_is_given_back():
    blocks = [b"x" * 50_000 for _ in range(2000)]
    blocks = blocks[::100]
    before = resident_mb()
    asyncio.run(give_back())
    assert resident_mb() < before - 50
