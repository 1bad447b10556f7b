"""A history replayed into the rows that the views read."""

from collections.abc import Callable, Iterable, Sequence

from leasestream.contract.errors import Rejected
from leasestream.files.arrivals import Batch
from leasestream.market.books import Record
from leasestream.views.facts import Facts
from leasestream.views.fold import Fold, read_line
from leasestream.views.past import Past

from .replay import Setting, replay


def digest(
    setting: Setting, batches: Iterable[Batch], on_rejected: Callable[[int, Rejected], None] = lambda *_: None
) -> Past:
    """Of its closed days."""
    market, usage, rows = setting.market(), dict[str, bytes | None](), dict[str, bytes]()

    def facts() -> Facts:
        usage.update(market.usage.take_rows())
        return Facts(market.schedule.terms, market.day, usage.get)

    def fetch(names: Sequence[str]) -> list[bytes | None]:
        return list(map(rows.get, names))

    def read(records: list[Record]) -> None:
        fold.facts = facts()
        for _, _, line in records:
            fold.add(read_line(line))

    fold = Fold(facts(), fetch)
    replay(setting, batches, read, on_rejected, market)
    rows |= fold.take_rows(with_open_day=False)
    return Past(facts, fetch)
