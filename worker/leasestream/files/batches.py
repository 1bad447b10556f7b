"""Events travel from a file in batches."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import islice
from tempfile import TemporaryFile
from typing import Self

from leasestream.contract.decode import Event

Batch = tuple[list[int], list[Event]]  # line numbers, and the events on them


def in_batches(rows: Iterable[tuple[int, Event]]) -> Iterator[Batch]:
    rows = iter(rows)
    while part := list(islice(rows, 2000)):
        yield [line for line, _ in part], [event for _, event in part]


class Spool:
    """Batches read to their end and kept in a temporary file, so that a file of any size can be checked before use."""

    def __init__(self, batches: Iterable[Batch]):
        self._file = TemporaryFile()  # noqa: SIM115
        self._count = 0
        self.markets: set[str] = set()
        for batch in batches:
            pickle.dump(batch, self._file)
            self._count += 1
            self.markets.update(event.market for event in batch[1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[Batch]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))
