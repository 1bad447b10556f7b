"""Whether a worker is ready. The worker writes it, and the HTTP thread reads it."""


class Health:
    def __init__(self) -> None:
        self._troubles = {"group": "starting"}

    def report(self, subject: str, trouble: str | None) -> None:
        """None says that all is well with the subject."""
        others = {name: text for name, text in self._troubles.items() if name != subject}
        self._troubles = others | {subject: trouble} if trouble else others

    def trouble(self, subject: str) -> str | None:
        return self._troubles.get(subject)

    def problems(self) -> list[str]:
        return list(self._troubles.values())
