"""Earlier releases, each installed once from the repository's history into the user's cache folder."""

import fcntl
import subprocess
import sys

from .kafka import CACHE
from .needs import ROOT, missing, tool

# The commit of each release, and the stored format that it writes. Add every new release, and never take one out.
RELEASES = {"1e00667": 1}


def installed(commit):
    """Its folder, which holds `source` and a `venv` with the versions that the release was tested against."""
    folder = CACHE / f"release-{commit}-{sys.implementation.cache_tag}"
    (folder / "source").mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "whole").exists():
            archive = subprocess.run([tool("git"), "archive", commit], cwd=ROOT, capture_output=True)
            if archive.returncode:
                missing(f"this copy's history lacks release {commit}: clone it in full")
            subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder / "source", check=True)
            subprocess.run([sys.executable, "-m", "venv", "--clear", "--without-pip", folder / "venv"], check=True)
            pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--python", folder / "venv/bin/python"]
            subprocess.run([*pip, "install", "-q", "-c", "constraints.txt", "."], cwd=folder / "source", check=True)
            (folder / "whole").touch()
    return folder


if __name__ == "__main__":
    for each in RELEASES:
        installed(each)
