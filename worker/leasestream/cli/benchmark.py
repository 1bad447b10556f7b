from pathlib import Path
from typing import Annotated

import typer

from .compare import Policies, chosen_policies
from .options import AsJson, TimeLimit, option


def benchmark(
    folder: Annotated[
        Path, typer.Argument(help="Holds a folder for each scenario: catalog.*, arrivals.*, bound.json.")
    ],
    policies: Policies = None,
    seeds: Annotated[int, option("The mean is over seeds 1 to N.", min=1, metavar="N")] = 3,
    time_limit: TimeLimit = 60,
    as_json: AsJson = False,
) -> None:
    """Print cost / lower bound for each scenario and policy, as a Markdown table."""
    from leasestream.backtest.scenarios import find_scenarios, ratios

    from .terminal import end_progress, print_json, progress, say

    names = chosen_policies(policies)
    rows = {each.name: ratios(each, names, seeds, time_limit, progress, say) for each in find_scenarios(folder)}
    if as_json:
        print_json(rows)
        return
    end_progress()
    print("| Scenario |", " | ".join(f"`{name}`" for name in names), "|\n|---|" + "---:|" * len(names))
    for scenario, row in rows.items():
        cells = (f"{row[name]:.{3 if row[name] < 10 else 0}f}" if name in row else "n/a" for name in names)
        print(f"| {scenario} |", " | ".join(cells), "|")
