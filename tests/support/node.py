"""Validators from npm, installed once into the user's cache folder."""

import functools
import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path

from .kafka import CACHE
from .needs import tool

PACKAGE = Path(__file__).with_name("package.json")


@functools.cache
def node_folder():
    npm, folder = tool("npm"), CACHE / f"node-{hashlib.sha256(PACKAGE.read_bytes()).hexdigest()[:12]}"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as parent:
            (work := Path(parent, "work")).mkdir()
            shutil.copy(PACKAGE, work)
            subprocess.run(
                [npm, "install", "--ignore-scripts", "--no-audit", "--no-fund"],
                cwd=work,
                check=True,
                capture_output=True,
            )
            if not folder.exists():
                work.rename(folder)
    return folder


def node(script, *arguments):
    command = [tool("node"), "-e", script, *map(str, arguments)]
    return subprocess.run(command, cwd=node_folder(), check=True, capture_output=True, text=True).stdout
