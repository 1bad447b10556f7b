import os
import pty
import subprocess
import sys

from leasestream.cli.terminal import print_table


def test_a_table_keeps_text_and_figures_whole(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    long = "a name " * 40 + "!"
    print_table(["name", "total"], [["[red]x[/] :smile:", "1,000.00"], ["東京", "2"], ["\x1b[2J\n", ""], [long, "3"]])
    assert capsys.readouterr().out.splitlines() == [
        "name".ljust(len(long)) + "     total",
        "[red]x[/] :smile:".ljust(len(long)) + "  1,000.00",
        "東京".ljust(len(long) - 2) + "         2",
        r"'\x1b[2J\n'",
        long + "         3",
    ]


def test_progress_on_a_terminal_is_plain_text_and_is_erased():
    code = "from leasestream.cli.terminal import *; progress(''); time.sleep(0.11); progress('[red]a.csv')"
    code += "; print(1); say('done')"
    screen, terminal = pty.openpty()
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    assert subprocess.run([sys.executable, "-c", code], check=True, **options).stdout == b"1\n"
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        text = shown.read(4096)
    assert b"[red]a.csv" in text
    assert text.endswith(b"\x1b[2Kdone\r\n")
