import platform
import subprocess
import sys

import pytest

SCRIPT = """
import time
from leasestream.monitor import memory

def resident_mb():
    return int(open("/proc/self/status").read().partition("VmRSS:")[2].split()[0]) / 1024

blocks = [b"x" * 50_000 for _ in range(2000)][99::100]
before, memory._EVERY_S = resident_mb(), 0.01
memory.keep_giving_back()
while resident_mb() > before - 50:
    time.sleep(0.01)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked")
def test_freed_memory_between_blocks_in_use_is_given_back():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=30)
