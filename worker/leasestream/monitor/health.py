"""Whether a worker is ready, and whether what Redis shows is current. The HTTP thread reads it."""


class Troubles:
    """What is wrong, by subject."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}

    def report(self, subject: str, trouble: str | None) -> None:
        """None says that all is well with the subject."""
        if trouble != self._texts.get(subject):
            others = {name: text for name, text in self._texts.items() if name != subject}
            self._texts = others | {subject: trouble} if trouble else others

    def about(self, subject: str) -> str | None:
        return self._texts.get(subject)

    def texts(self) -> list[str]:
        return list(dict.fromkeys(self._texts.values()))


class Health:
    def __init__(self) -> None:
        self.unready = Troubles()  # each of these holds up decisions
        self.stale = Troubles()  # these leave only Redis, and so the pages, behind
        self.unready.report("group", "starting")
