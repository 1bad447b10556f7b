"""Makes variants of scenarios, for `leasestream benchmark`.

    python -m benchmarks.variants scattered|endless OUT_FOLDER SCENARIO_FOLDER...

scattered: each arrival is moved up to 10 km, and the bound is found anew. endless: the catalog loses its `end`.
"""

import gzip
import json
import math
import random
import shutil
import sys
from pathlib import Path

from .regions import save


def read(folder):
    with gzip.open(folder / "arrivals.jsonl.gz") as lines:
        return json.loads((folder / "catalog.json").read_text()), list(map(json.loads, lines))


def scattered(arrivals):
    rng = random.Random(1)
    for arrival in arrivals:
        degrees, bearing = 10 * math.sqrt(rng.random()) / 111.2, rng.uniform(0, 2 * math.pi)
        lat, lon = arrival["location"]["lat"], arrival["location"]["lon"]
        east = degrees * math.sin(bearing) / math.cos(math.radians(lat))
        yield arrival | {"location": {"lat": lat + degrees * math.cos(bearing), "lon": lon + east}}


def main(kind, out, *folders):
    for folder in map(Path, folders):
        target, (catalog, arrivals) = Path(out, f"{folder.name}-{kind}"), read(folder)
        if kind == "scattered":
            save(target, catalog, list(scattered(arrivals)), seconds=150)
        else:
            shutil.copytree(folder, target, copy_function=shutil.copyfile)
            (target / "catalog.json").write_text(json.dumps(catalog | {"end": None}))


if __name__ == "__main__":
    main(*sys.argv[1:])
