"""Folders of scenarios: each has a catalog, arrivals, and perhaps `bound.json` with a `lower_bound`."""

import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from zoneinfo import ZoneInfo

from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.files.arrivals import ArrivalFile, Batch
from leasestream.files.catalogs import load_catalog
from leasestream.files.conventions import Conventions

from .compare import refusing, runnable, turned_away
from .optimum import find_optimum
from .outcome import Outcome, outcome_of
from .replay import Setting
from .side_by_side import OnStep, side_by_side

_SEEDLESS = ("planner", "deterministic", "greedy", "nearest")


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
    file = ArrivalFile(arrivals, Conventions(catalog.market), partial(_refuse, folder), zone=ZoneInfo(catalog.timezone))
    return Setting(catalog, time.time_ns() // 1000), list(file.batches())


def _bound(
    folder: Path, setting: Setting, batches: list[Batch], seconds: float, on_progress: OnStep
) -> tuple[float, Outcome]:
    """And an outcome that has the clients for whom it holds. One from a file is for them all."""
    path = folder / "bound.json"
    if not path.exists():
        best = side_by_side({folder.name: partial(find_optimum, setting, batches, seconds)}, on_progress)[folder.name]
        return best.lower_bound, best.clients_of
    try:
        bound = float(json.loads(path.read_bytes())["lower_bound"]) * 10**setting.catalog.decimals
        return bound, Outcome(cost=0, unexpired=0, days=0, refusals=[])
    except (ValueError, KeyError, TypeError):
        raise LeasestreamError(f"{path}: must be JSON with a number as lower_bound") from None


def ratios(
    folder: Path,
    policies: Sequence[str],
    seeds: int,
    seconds: float,
    on_progress: OnStep,
    on_note: Callable[[str], None] = lambda _: None,
) -> dict[str, float]:
    """Mean cost over the bound, for each policy that can run the scenario and serves the clients that it is for."""
    setting, batches = load_scenario(folder)
    bound, clients_of = _bound(folder, setting, batches, seconds, on_progress)
    if not bound > 0:
        raise LeasestreamError(f"{folder}: its lower bound is not positive, so there is no ratio")

    def run(policy: str, seed: int, on_step: OnStep) -> Outcome:
        on_step(f"running on {folder.name}")
        outcome = outcome_of(setting.overridden(policy, seed), batches)
        for refusal in outcome.refusals:
            if refusal.code != "no_room":
                refusal.tell(partial(_refuse, folder))
        return outcome

    names = runnable(setting, policies)
    runs = {n: {f"{n}, seed {s + 1}": s + 1 for s in range(1 if n in _SEEDLESS else seeds)} for n in names}
    jobs = {job: partial(run, name, seed) for name in names for job, seed in runs[name].items()}
    outcomes = side_by_side(jobs, on_progress)
    if left_out := [name for name in policies if name not in names]:
        on_note(f"{folder.name}: {refusing(left_out)}")
    if any(outcome.no_room for outcome in outcomes.values()):
        on_note(f"{folder.name}: {turned_away({name: outcomes[f'{name}, seed 1'] for name in names})}")
    names = [name for name in names if all(outcomes[job].serves_all_of(clients_of) for job in runs[name])]
    return {name: round(fmean(outcomes[job].cost for job in runs[name]) / bound, 4) for name in names}
