"""The real router, decider and recovery on logs in memory, through seeded faults, judged by the audit.

    python -m benchmarks.simulation --faults 100000

Each episode has a seed, and repeats exactly: `--seed N --faults 1` runs episode N alone.
"""

import argparse
import itertools
import time
from collections import Counter

from tests.simulation.world import episode


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1, help="of the first episode")
    options, faults, work = parser.parse_args(), Counter(), Counter()
    for seed in itertools.count(options.seed):
        try:
            struck, done = episode(seed)
        except Exception as error:
            error.add_note(f"FAIL in episode {seed}, after {faults.total():,} faults")
            raise
        faults, work = faults + struck, work + done
        if faults.total() >= options.faults:
            break
    print(f"PASS: episodes {options.seed} to {seed}, {faults.total():,} faults,", end=" ")
    print(*(f"{count:,} {name}," for name, count in work.items()), f"{time.process_time():.0f} s of CPU")
    for name, count in faults.most_common():
        print(f"{count:8,} {name}")


if __name__ == "__main__":
    main()
