"""`publish` and `close` against a worker."""

import json
import os
import pty
import subprocess
import sys

from tests.support.commands import clean_environment, leasestream, write_case
from tests.support.markets import arrival, catalog, day

HEADER = "id,time,services,costs.lyon,left\n"


def in_a_terminal(answer, *arguments):
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    command = [sys.executable, "-m", "leasestream", *arguments]
    status = subprocess.run(command, stdin=theirs, stderr=theirs, env=clean_environment(), timeout=120).returncode
    shown = os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
    return status, shown


def test_no_slip_in_a_command_or_a_file_reaches_the_bill(stack, tmp_path):
    def publish(rows, *flags, status=0):
        (tmp_path / "rows.csv").write_text(HEADER + "\n".join(rows))
        return stack.run("publish", "--arrivals", tmp_path / "rows.csv", *flags, status=status).stderr

    first = [f"a,{day(0)},ward,€5,{day(1)}"]
    assert "no worker has run here yet" in publish(first, "--market", "rhone")
    stack.use(catalog()).worker().ready()
    assert "no such market is known: 'rhon' (did you mean 'rhone'?)" in publish(first, "--market", "rhon", status=2)
    many = [f"m{n},{day(0)},ward,5," for n in range(2500)]
    assert "--date-order" in publish([*many, "z,03/04/2021,ward,5,"], "--market", "rhone", status=2)

    rows = [*first, f"b,{day(146)},ward,5,", f"c,{day(1)},ward,$5,", f"d,{day(1)},ward,5,", f"a,{day(2)},ward,5,"]
    told = publish(rows, "--market", "rhone", "--wait", status=1)
    assert "published 4 arrivals and 1 departures" in told
    assert "1 served, 1 repeated, 2 rejected" in told
    for words in ("line 3: time: is a lone row", "line 4: costs.lyon: $ is not", "line 6: id: was already used"):
        assert words in told
    mixed = write_case(tmp_path, catalog(), [arrival("e", 2), arrival("f", 2, market="loire")])[2:]
    assert "line 2: market: no such market is known: 'loire'" in stack.run("publish", *mixed, status=1).stderr

    # The worker reads envelopes and doubts places, as a replay does.
    data = {key: value for key, value in arrival(on=2).items() if key != "id"}
    batch = [{"specversion": "1.0", "id": "g", "source": source, "data": data} for source in ("/a", "/b", "/a")]
    nowhere = {"payload": arrival("h", 2, location={"lat": 0, "lng": 0})}
    stack.send_raw(*(b"\0\0\0\0*" + json.dumps(value).encode() for value in (batch, nowhere)))

    close = ["close", "--market", "rhone", *stack.flags, "--through"]
    status, shown = in_a_terminal(b"n\n", *close, day(101))
    assert (status, f"this closes 100 days of rhone, {day(2)} to {day(101)}" in shown) == (2, True)
    assert in_a_terminal(b"y\n", *close, day(50))[0] == 0
    assert "this closes 51 days" in leasestream(*close, day(101)).stderr
    served = [record["arrival_id"] for record in stack.ledgers()["rhone"] if record["type"] == "assignment"]
    assert sorted(served) == ["a", "d", "e", "g", "g"]
    assert [each["code"] for each in stack.rejections() if each["arrival_id"] == "h"] == ["implausible_location"]


def test_the_demo_bills_no_past_days_unasked(tmp_path):
    flags = write_case(tmp_path, catalog(clock="wall"), [])[:2]
    assert "give --backfill" in leasestream("demo", "--keep", *flags, status=2).stderr
