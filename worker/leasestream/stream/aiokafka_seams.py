"""Every use of aiokafka's private parts."""

from typing import Any


async def abandon(client: Any) -> None:
    """Ends a client's background tasks and connections without waiting for the broker."""
    client._closed = True
    for owner, name in (("_sender", "_sender_task"), ("_fetcher", "_fetch_task")):
        if task := getattr(getattr(client, owner, None), name, None):
            task.cancel()
    await (getattr(client, "client", None) or client._client).close()
