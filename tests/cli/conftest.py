import math
import sys

import pytest

from leasestream.cli import main, terminal


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a command in this process and in `tmp_path`, after writing the files given. Gives its two outputs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(terminal, "_last_progress", math.inf)  # or a line of progress would come every few seconds

    def run(command, files=None, status=0):
        for name, text in (files or {}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["leasestream", *(command.split() if isinstance(command, str) else command)])
        with pytest.raises(SystemExit) as stop:
            main()
        outputs = capfd.readouterr()
        assert (stop.value.code or 0) == status, outputs.err
        return outputs

    return run
