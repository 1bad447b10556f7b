"""Which of the router's entries count as seen before."""

from leasestream.store.cursor import Cursor
from leasestream.store.journal import Refused, Routed


def fresh(cursor, topic_id, *stamps):
    """Each stamp is an offset and a timestamp."""
    refused = [Refused(*stamp, "not_json", "", None, None) for stamp in stamps]
    return [each.offset for each in cursor.take_fresh(Routed("in", 0, 0, refused=refused, topic_id=topic_id))[1]]


def test_in_one_topic_only_offsets_count():
    """Offset 1 was lost with a journal, and comes again with a timestamp later than any seen."""
    cursor = Cursor()
    assert fresh(cursor, "a", (2, 10)) == [2]
    assert fresh(cursor, "a", (1, 99), (2, 10), (3, 5)) == [3]
    assert fresh(cursor, "b", (0, 1)) == [0]
    assert fresh(cursor, "a", (3, 5)) == []


def test_a_mark_without_an_id_goes_by_timestamps_too_until_a_topic_takes_it_over():
    cursor = Cursor()
    assert fresh(cursor, "", (7, 10)) == [7]
    assert fresh(cursor, "", (5, 11)) == [5]
    assert fresh(cursor, "a", (5, 11)) == []
    assert fresh(cursor, "a", (0, 12)) == [0]
    assert cursor.marks == {"in/0/a": (0, 12)}
