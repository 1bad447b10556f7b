"""Finding a catalog's name from the way that an arrival spells it."""

from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

from leasestream.contract.errors import Rejected, RejectionCode, quoted, suggestion


class Names(dict[str, int]):
    """Indices by name. Another Unicode form is found too, unless it could stand for two of the names."""

    def __init__(self, names: Sequence[str], code: RejectionCode, field: str, any_case: bool):
        super().__init__((name, index) for index, name in enumerate(names))
        self._code, self._field, self._any_case = code, field, any_case
        folded = list(map(self._fold, names))
        uses = Counter(folded)
        self._folded = {name: index for index, name in enumerate(folded) if uses[name] == 1}

    def _fold(self, name: str) -> str:
        return normalize("NFC", name.casefold() if self._any_case else name)

    def __missing__(self, name: str) -> int:
        if (index := self._folded.get(self._fold(name))) is None:
            hint = suggestion(name, self) if len(self) <= 1000 else ""
            raise Rejected(self._code, f"{self._field}: {quoted(name)} is not in the catalog{hint}")
        return index
