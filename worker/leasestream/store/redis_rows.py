"""One partition's tables in Redis: a hash for each table, and a `meta` hash that says how far they are.

Every write is one script, which refuses unless the writer is still the owner, the stored changelog position is the
one it expects, and no row has gone missing.
"""

import asyncio
import uuid
from collections.abc import AsyncIterator, Mapping
from contextlib import closing, suppress

import redis.asyncio
from redis import BusyLoadingError, exceptions
from redis.asyncio.sentinel import MasterNotFoundError

from leasestream.contract.errors import LeasestreamError

from .changelog import TABLES, Key, encode_key
from .layout import Refusal
from .redis_cluster import WrongKind
from .settings import Redis

VERSION = 2
UNUSABLE = -1  # the position while the rows are being replaced

_CLAIM = """
local layout, version, position = unpack(redis.call('HMGET', KEYS[1], 'layout', 'version', 'position'))
if layout and layout ~= ARGV[1] then return 'foreign' end
if (tonumber(version) or 0) > tonumber(ARGV[2]) then return 'version' end
if ARGV[4] and (tonumber(position) or 0) > tonumber(ARGV[4]) then return 'overtaken' end
redis.call('HSET', KEYS[1], 'layout', ARGV[1], 'version', ARGV[2], 'owner', ARGV[3], 'position', position or -1)
return position or '-1'
"""
_SCAN = """
if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[1] then return false end
return redis.call('HSCAN', KEYS[2], ARGV[2], 'COUNT', 500)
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
_CONNECTION_S = 10  # then the address is looked up again, since it may lead to a new primary
_KEY_NUMBER = {table: number for number, table in enumerate(TABLES, 2)}


class OutOfStep(exceptions.RedisError):
    """Redis does not hold what this owner last wrote."""


class Overtaken(OutOfStep):
    """Redis is further on than this owner, which has then been replaced, unless Kafka has lost records."""


def redis_key(prefix: str, partition: int | str, table: str) -> str:
    return f"{prefix}:{{{partition}}}:{table}"


def explain(error: Exception, settings: Redis) -> LeasestreamError:
    if isinstance(error, OutOfStep):
        return LeasestreamError(f"Redis is out of step: it {error}")
    if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
        cause = "the user name or password is missing or was refused"
    elif "CERTIFICATE_VERIFY_FAILED" in str(error):
        cause = "its certificate is not trusted: check --redis-ca-file"
    elif isinstance(error, exceptions.ReadOnlyError):
        cause = "it is a read-only replica"
    elif isinstance(error, MasterNotFoundError):
        cause = "no Sentinel there knows a primary of that name"
    elif isinstance(error, exceptions.AskError | exceptions.TryAgainError):
        cause = "a partition's slot is on its way to another node"
    elif isinstance(error, exceptions.ResponseError | WrongKind):
        cause = str(error)[:200]
    else:
        cause = "no answer: check --redis (rediss:// for TLS), and that the server is up"
    return LeasestreamError(f"Redis at {settings.address}: {cause}")


def is_misconfigured(error: Exception) -> bool:
    """Whether waiting would not help."""
    refused = isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError | WrongKind)
    return refused or "CERTIFICATE_VERIFY_FAILED" in str(error)


async def ping(client: redis.asyncio.Redis, patience_s: int = 0) -> None:
    """On a new connection. With patience it waits for a server that is still starting."""
    for attempts_left in reversed(range(1 + patience_s * 2)):
        try:
            await client.ping()
            return
        except exceptions.RedisError as error:
            starting = isinstance(error, BusyLoadingError | exceptions.ClusterDownError)
            if not (attempts_left and (starting or isinstance(error.__context__, ConnectionRefusedError))):
                raise
            await asyncio.sleep(0.5)
        finally:
            await _disconnect(client)


async def _disconnect(client: redis.asyncio.Redis) -> None:
    with suppress(exceptions.RedisError, OSError):
        await client.connection_pool.disconnect()


def check_redis(settings: Redis, prefix: str | None, layout_id: str | None) -> str | None:
    """Why workers could not keep their rows there. With no prefix it checks the server alone. It changes nothing."""
    key = redis_key(prefix or "", 0, "meta")
    try:
        with closing(settings.client()) as client:
            causes = [unwritable(settings, each.info()) for each in client.primaries()]
            owner = client.holder(key).hget(key, "layout")
            client.holder(key).eval("return 1", 0)
    except exceptions.RedisError as error:
        return str(explain(error, settings))
    if prefix and owner and owner != (layout_id or "").encode():
        return _foreign(key)
    return next(filter(None, causes), None)


def unwritable(settings: Redis, facts: Mapping[str, int | str]) -> str | None:
    """Why not, going by the server's INFO."""
    if facts.get("role") == "slave":
        return f"Redis at {settings.address}: it is a read-only replica: give the primary's address, or its Sentinels'"
    if 0 < int(facts.get("maxmemory", 0)) <= int(facts["used_memory"]):
        return f"Redis at {settings.address}: it is full: raise its maxmemory"
    return None


def _foreign(key: str) -> str:
    return (
        f"Redis holds {key} for another Kafka cluster, or for topics since deleted: "
        "use another Redis database, or delete the keys under this prefix"
    )


class RedisHashes:
    """A worker's hold on the hashes of one partition. It makes one request at a time."""

    def __init__(self, client: redis.asyncio.Redis, prefix: str, partition: int, layout_id: str):
        self._client, self._layout_id, self._owner = client, layout_id, ""
        self._keys = [redis_key(prefix, partition, table) for table in ("meta", *TABLES)]
        self._reconnect_at = 0.0
        self.position = UNUSABLE  # the first changelog offset that the rows do not reflect
        self.size = 0  # the number of rows

    @property
    def claimed(self) -> bool:
        return bool(self._owner)

    async def _run(self, script: str, *arguments: str | bytes | int) -> str:
        if (now := asyncio.get_running_loop().time()) > self._reconnect_at:
            self._reconnect_at = now + _CONNECTION_S
            await _disconnect(self._client)
        return str((await self._client.eval(script, len(self._keys), *self._keys, *arguments)).decode())

    async def claim(self, *, at_most: int | None = None) -> None:
        """Shuts out the last owner, unless that one has written a position beyond `at_most`."""
        owner = uuid.uuid4().hex
        answer = await self._run(_CLAIM, self._layout_id, VERSION, owner, *(() if at_most is None else [at_most]))
        if answer == "foreign":
            raise Refusal(_foreign(self._keys[0]))
        if answer == "version":
            raise Refusal(f"{self._keys[0]} in Redis has a format that this release does not read: upgrade")
        if answer == "overtaken":
            raise Overtaken("is further on than this worker")
        self._owner, self.position = owner, int(answer) if answer.isdigit() else UNUSABLE

    async def release(self) -> None:
        self._owner = ""
        await _disconnect(self._client)

    async def scan(self) -> AsyncIterator[tuple[bytes, bytes]]:
        """Each page must come from a server that has the claim. After a failover, older rows would otherwise be taken
        for those at the claim's position, and their checksum would not tell."""
        for key in self._keys[1:]:
            cursor = None
            while cursor != b"0":
                if not (page := await self._client.eval(_SCAN, 2, self._keys[0], key, self._owner, cursor or 0)):
                    raise OutOfStep("has another owner, or was flushed")
                cursor, flat = page
                for row in zip(flat[::2], flat[1::2], strict=True):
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
