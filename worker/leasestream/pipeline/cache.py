"""Step 4 of the decider: keeping Redis up to date with one partition in the background, and saying when it is not."""

import asyncio
import logging
from contextlib import suppress

from redis.exceptions import RedisError

from leasestream.store.changelog import Changes
from leasestream.store.redis_rows import Overtaken, explain
from leasestream.store.redis_store import RedisStore

from . import probes
from .lane import Shared

log = logging.getLogger(__name__)
_GAP_S = 0.1  # between writes, so that a row which changes with every small batch is written once for several


class Cache:
    def __init__(self, shared: Shared, store: RedisStore, number: int, rebuilding: bool):
        self._shared, self._store, self._subject = shared, store, f"partition {number}"
        self._offered, self._saved = asyncio.Event(), asyncio.Event()
        self._saving = asyncio.create_task(self._keep_saving())
        shared.health.stale.report(self._subject, "Redis is being rebuilt" if rebuilding else None)

    async def close(self) -> None:
        """Gives the last write a moment to finish."""
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._saved.wait(), 0.5)
        finally:
            self._saving.cancel()
            self._shared.health.stale.report(self._subject, None)
        await asyncio.gather(self._saving, return_exceptions=True)

    def offer(self, changes: Changes, position: int | None = None) -> None:
        """To be called only while the tables in memory equal the changelog."""
        if self._saving.done():
            self._saving.result()  # raises what ended it
        self._store.committed(changes, position)
        self._saved.clear()
        self._offered.set()

    async def _keep_saving(self) -> None:
        stale, subject = self._shared.health.stale, self._subject
        while True:
            await self._offered.wait()
            self._offered.clear()
            try:
                if await self._store.save():
                    probes.reached("decider.stored")
                    if stale.about(subject):
                        log.info("%s: Redis is up to date again", subject)
                    stale.report(subject, None)
            except Overtaken:
                raise
            except RedisError as error:
                if (trouble := str(explain(error, self._shared.settings.redis))) != stale.about(subject):
                    log.warning("%s goes on without Redis for now. %s", subject, trouble)
                stale.report(subject, trouble)
                await asyncio.sleep(1)
            if not self._offered.is_set():
                self._saved.set()
            await asyncio.sleep(_GAP_S)
