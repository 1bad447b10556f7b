"""One partition's tables in Redis: a hash for each table, and a `meta` hash that says how far they are.

Every write is one script, which refuses unless the writer is still the owner, the stored changelog position is the
one it expects, and no row has gone missing.
"""

import asyncio
import uuid
from collections.abc import AsyncIterator, Mapping

import redis.asyncio
from redis import BusyLoadingError, exceptions

from leasestream.contract.errors import LeasestreamError

from .changelog import TABLES, Key, encode_key
from .layout import Refusal
from .settings import Redis

VERSION = 1
UNUSABLE = -1  # the position while the rows are being replaced

_CLAIM = """
local layout, version, position = unpack(redis.call('HMGET', KEYS[1], 'layout', 'version', 'position'))
if layout and layout ~= ARGV[1] then return 'foreign' end
if version and version ~= ARGV[2] then return 'version' end
redis.call('HSET', KEYS[1], 'layout', ARGV[1], 'version', ARGV[2], 'owner', ARGV[3], 'position', position or -1)
return position or '-1'
"""
_RESET = """
if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[1] then return 'has another owner, or was flushed' end
redis.call('HSET', KEYS[1], 'position', -1)
for i = 2, #KEYS do redis.call('UNLINK', KEYS[i]) end
return 'ok'
"""
_WRITE = """
local owner, position = unpack(redis.call('HMGET', KEYS[1], 'owner', 'position'))
if owner ~= ARGV[1] then return 'has another owner, or was flushed' end
if position ~= ARGV[2] then return 'is at another changelog position' end
local rows = 0
for i = 2, #KEYS do rows = rows + redis.call('HLEN', KEYS[i]) end
if rows ~= tonumber(ARGV[4]) then return 'has lost rows' end
if #ARGV > 4 or ARGV[3] ~= position then redis.call('HSET', KEYS[1], 'position', ARGV[3]) end
for i = 5, #ARGV, 3 do
  local key = KEYS[tonumber(ARGV[i])]
  if ARGV[i + 2] == '' then redis.call('HDEL', key, ARGV[i + 1])
  else redis.call('HSET', key, ARGV[i + 1], ARGV[i + 2]) end
end
return 'ok'
"""
_KEY_NUMBER = {table: number for number, table in enumerate(TABLES, 2)}


class OutOfStep(exceptions.RedisError):
    """Redis does not hold what this owner last wrote."""


def redis_key(prefix: str, partition: int | str, table: str) -> str:
    return f"{prefix}:{{{partition}}}:{table}"


def explain(error: Exception, settings: Redis) -> LeasestreamError:
    if isinstance(error, OutOfStep):
        return LeasestreamError(f"Redis is out of step: it {error}")
    if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
        cause = "the user name or password is missing or was refused"
    elif "CERTIFICATE_VERIFY_FAILED" in str(error):
        cause = "its certificate is not trusted: check --redis-ca-file"
    elif isinstance(error, exceptions.ResponseError):
        cause = str(error)[:200]
    else:
        cause = "no answer: check --redis (rediss:// for TLS), and that the server is up"
    return LeasestreamError(f"Redis at {settings.address}: {cause}")


async def await_redis(client: redis.asyncio.Redis, settings: Redis, patience_s: int) -> None:
    """Waits a little for a server that is still starting, and not at all for a wrong password."""
    for attempts_left in reversed(range(patience_s * 2)):
        try:
            await client.ping()
            return
        except (exceptions.RedisError, OSError) as error:
            loading, down = isinstance(error, BusyLoadingError), isinstance(error.__context__, ConnectionRefusedError)
            if not (attempts_left and (loading or down)):
                raise explain(error, settings) from None
            await asyncio.sleep(0.5)


class RedisHashes:
    """One owner's hold on the hashes of a partition."""

    def __init__(self, client: redis.asyncio.Redis, prefix: str, partition: int, layout_id: str):
        self._client, self._layout_id, self._owner = client, layout_id, uuid.uuid4().hex
        self._keys = [redis_key(prefix, partition, table) for table in ("meta", *TABLES)]
        self.position = UNUSABLE  # the first changelog offset that the rows do not reflect
        self.size = 0  # the number of rows

    async def _run(self, script: str, *arguments: str | bytes | int) -> str:
        return str((await self._client.eval(script, len(self._keys), *self._keys, *arguments)).decode())

    async def claim(self) -> None:
        answer = await self._run(_CLAIM, self._layout_id, VERSION, self._owner)
        if answer == "foreign":
            raise Refusal(
                f"Redis holds {self._keys[0]} for another Kafka cluster, or for topics since deleted: "
                "use another Redis database, or delete the keys under this prefix"
            )
        if answer == "version":
            raise Refusal(f"{self._keys[0]} in Redis has a format that this release does not read: upgrade")
        self.position = int(answer) if answer.isdigit() else UNUSABLE

    async def scan(self) -> AsyncIterator[tuple[bytes, bytes]]:
        for key in self._keys[1:]:
            async for row in self._client.hscan_iter(key, count=500):
                yield row

    async def write(self, changes: Mapping[Key, bytes | None], position: int, size: int) -> None:
        """`size` is the number of rows afterwards. With no changes, this only checks."""
        rows = [part for key, value in changes.items() for part in (_KEY_NUMBER[key[0]], encode_key(key), value or b"")]
        if (answer := await self._run(_WRITE, self._owner, self.position, position, self.size, *rows)) != "ok":
            raise OutOfStep(answer)
        self.position, self.size = position, size

    async def reset(self) -> None:
        if (answer := await self._run(_RESET, self._owner)) != "ok":
            raise OutOfStep(answer)
        self.position, self.size = UNUSABLE, 0
