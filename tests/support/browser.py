import os
import subprocess
import tempfile

from .needs import tool

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


def chromium(url, *options):
    """The page's DOM once it has loaded."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [
            tool("chromium", "chromium-browser", "google-chrome"),
            *FLAGS.split(),
            "--disable-sync",
            "--no-proxy-server",
        ]
        command += ["--no-sandbox"] * (os.geteuid() == 0)
        command += [f"--user-data-dir={profile}", "--dump-dom", *options, url]
        return subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=90).stdout
