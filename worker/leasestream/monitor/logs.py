"""The worker's log: text or JSON, on standard error."""

import json
import logging
from datetime import UTC, datetime


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(entry | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def configure(form: str, level: str) -> None:
    """The libraries stay quiet at any level: their debug lines hold whole records and credentials."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if form == "json" else logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING if level == "debug" else logging.CRITICAL, force=True)
    logging.getLogger("leasestream").setLevel(level.upper())
    logging.captureWarnings(True)
