"""What a test needs from the machine. Where it is missing the test is skipped, but under CI=true it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def tool(*names):
    return next(filter(None, map(shutil.which, names)), None) or missing(f"{names[0]} is not installed")


def shared(*path):
    """The scenarios and their referee, which lie beside the checkout and are not part of it."""
    found = ROOT.parent.joinpath("shared", *path)
    return found if found.exists() else missing(f"there is no ../shared/{'/'.join(path)}")
