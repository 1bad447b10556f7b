"""Runs the README's and the docs' examples, in order, against the demo that the README starts."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from leasestream.contract.decode import decode_arrival
from leasestream.embedded.servers import free_ports
from leasestream.files.catalogs import load_catalog
from tests.support.commands import clean_environment
from tests.support.needs import ROOT, tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [block for page in PAGES for block in re.findall(r"^```([^\n]*)\n(.*?)^```$", page.read_text(), re.S | re.M)]


def test_every_command_and_snippet(tmp_path):
    """A block marked `norun` needs a container engine or the reader's own servers. One marked `text` is output."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    port = str(free_ports(1)[0])
    env = clean_environment(
        ARGS="",
        MAKEFLAGS="",
        PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        LEASESTREAM_KAFKA=f"127.0.0.1:{port}",
    )
    options, output, demo = {"cwd": tmp_path, "env": env, "text": True, "stdout": subprocess.PIPE}, "", None
    try:
        for kind, code in BLOCKS:
            code = code.replace("9092", port)
            if kind == "sh" and "make " in code:
                for target in re.findall(r"^make (\w+)", code, re.M):  # the others run the tests, or take an hour
                    dry = ["--dry-run"] * (target not in ("demo", "install"))
                    made = subprocess.run([tool("make"), *dry, target], check=True, **options | {"cwd": ROOT})
                    output += made.stdout
            elif kind == "sh" and "--keep" in code:
                demo = subprocess.Popen(["bash", "-c", "exec " + code], **options)
                assert any(line.startswith("Producers") for line in demo.stdout)
            elif kind in ("sh", "python"):
                command = ["bash", "-euo", "pipefail", "-c"] if kind == "sh" else [sys.executable, "-c"]
                output += subprocess.run([*command, code], check=True, **options).stdout
            elif kind == "text":
                assert code in output
            elif kind == "toml":
                (tmp_path / "shown.toml").write_text(code)
                load_catalog(tmp_path / "shown.toml")
            elif kind == "json":
                assert all(decode_arrival(line.encode()) for line in code.splitlines())
            else:
                assert kind in ("", "sh norun")
    finally:
        if demo:
            demo.send_signal(signal.SIGINT)
            demo.wait(30)
    assert (tmp_path / "invoices.db").exists()


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
