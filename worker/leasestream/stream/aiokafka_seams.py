"""Every use of aiokafka's private parts."""

import asyncio
import time
from typing import Any

from aiokafka import AIOKafkaConsumer

_LEAST_POLL_S = 0.02


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    async def start(self) -> None:
        """The embedded broker answers an empty fetch at once, and aiokafka would ask again at once, for ever."""
        await super().start()
        fetch = self._fetcher._proc_fetch_request

        async def paced(*arguments: Any) -> Any:
            began = time.monotonic()
            if not (found := await fetch(*arguments)) and time.monotonic() - began < _LEAST_POLL_S / 2:
                await asyncio.sleep(_LEAST_POLL_S)
            return found

        self._fetcher._proc_fetch_request = paced

    def set_fetch_wait(self, milliseconds: int) -> None:
        self._fetcher._fetch_max_wait_ms = milliseconds

    @property
    def member_id(self) -> str:
        return str(self._coordinator.member_id)

    def known_position(self, partition: Any) -> int | None:
        """`position`, without a chance of waiting."""
        assignment = self._subscription.subscription.assignment
        state = assignment and assignment.state_value(partition)
        return state.position if state and state.has_valid_position else None


async def abandon(client: Any) -> None:
    """Ends a client's background tasks and connections without waiting for the broker."""
    client._closed = True
    for owner, name in (("_sender", "_sender_task"), ("_fetcher", "_fetch_task")):
        if task := getattr(getattr(client, owner, None), name, None):
            task.cancel()
    await (getattr(client, "client", None) or client._client).close()
