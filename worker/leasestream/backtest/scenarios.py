"""Folders of scenarios: each has a catalog, arrivals, and perhaps `bound.json` with a `lower_bound`."""

import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.files.arrivals import ArrivalFile, Batch
from leasestream.files.catalogs import load_catalog
from leasestream.files.conventions import Conventions

from .optimum import find_optimum
from .replay import Setting, replay, total_cost

_SEEDLESS = ("planner", "greedy", "nearest")


def find_scenarios(folder: Path) -> list[Path]:
    found = sorted({path.parent for path in (*folder.glob("catalog.*"), *folder.glob("*/catalog.*"))})
    if not found:
        raise LeasestreamError(f"{folder}: holds no folder with a catalog.json or catalog.toml")
    return found


def _refuse(folder: Path, line: int, refusal: Rejected) -> None:
    """A bad row is an error here: the bound would be for another history."""
    raise LeasestreamError(f"{folder}: arrivals, line {line}: {refusal.message}")


def load_scenario(folder: Path) -> tuple[Setting, list[Batch]]:
    arrivals = min(folder.glob("arrivals.*"), default=folder / "arrivals.jsonl")
    catalog = load_catalog(min(folder.glob("catalog.*")))
    file = ArrivalFile(arrivals, Conventions(catalog.market), partial(_refuse, folder))
    return Setting(catalog, time.time_ns() // 1000), list(file.batches())


def _bound(folder: Path, setting: Setting, batches: list[Batch], seconds: float) -> float:
    path = folder / "bound.json"
    if not path.exists():
        return find_optimum(setting, batches, seconds).lower_bound
    try:
        return float(float(json.loads(path.read_bytes())["lower_bound"]) * 10**setting.catalog.decimals)
    except (ValueError, KeyError, TypeError):
        raise LeasestreamError(f"{path}: must be JSON with a number as lower_bound") from None


def ratios(
    folder: Path, policies: Sequence[str], seeds: int, seconds: float, on_step: Callable[[str], None]
) -> dict[str, float]:
    """Mean cost over the bound, by policy."""
    setting, batches = load_scenario(folder)
    bound = _bound(folder, setting, batches, seconds)
    if not bound > 0:
        raise LeasestreamError(f"{folder}: its lower bound is not positive, so there is no ratio")

    def cost(policy: str, seed: int) -> int:
        on_step(f"{folder.name}: {policy}, seed {seed}")
        return total_cost(replay(setting.overridden(policy, seed), batches, on_rejected=partial(_refuse, folder)))

    return {
        policy: round(fmean(cost(policy, seed + 1) for seed in range(1 if policy in _SEEDLESS else seeds)) / bound, 4)
        for policy in policies
    }
