"""Running `leasestream` as a user does."""

import json
import os
import subprocess
import sys
import time


def clean_environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("LEASESTREAM_")} | more


def leasestream(*arguments, status=0, env=None, **options):
    command = [sys.executable, "-m", "leasestream", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, encoding="utf-8", env=clean_environment(**env or {}), timeout=300, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def as_flags(options):
    """The flags for these arguments of `Kafka`."""
    flags = {"--kafka" if name == "servers" else f"--kafka-{name.replace('_', '-')}": v for name, v in options.items()}
    return [str(word) for name, value in flags.items() if value for word in (name, value)]


def write_case(folder, document, arrivals):
    """Gives the flags that name the files."""
    (folder / "catalog.json").write_text(json.dumps(document))
    (folder / "arrivals.jsonl").write_text("".join(json.dumps(each) + "\n" for each in arrivals))
    return ["--catalog", folder / "catalog.json", "--arrivals", folder / "arrivals.jsonl"]


def json_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def until(condition, what="the condition", seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result
