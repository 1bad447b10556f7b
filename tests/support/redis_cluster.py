"""A Redis Cluster of real nodes on loopback."""

from contextlib import suppress

import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from leasestream.embedded.servers import free_ports

from .commands import until
from .stack import RedisServer

_SETTINGS = [
    *("--cluster-enabled", "yes", "--cluster-node-timeout", "1000", "--cluster-require-full-coverage", "no"),
    *("--cluster-replica-validity-factor", "0", "--cluster-allow-replica-migration", "no"),
    *("--repl-diskless-sync-delay", "0"),
]


def _cluster(node, *arguments):
    return node.client.execute_command("CLUSTER", *arguments)


class RedisCluster:
    """Each primary has a replica. It stands in for a `RedisServer`."""

    def __init__(self, folder, primaries=3):
        self.nodes = []
        for number in range(2 * primaries):
            (home := folder / f"node-{number}").mkdir()
            (bus,) = free_ports(1)
            self.nodes.append(node := RedisServer(home, *_SETTINGS, "--cluster-port", str(bus)))
            _cluster(node, "SET-CONFIG-EPOCH", number + 1)
            node.id = _cluster(node, "MYID")
            for other in self.nodes[:-1]:
                _cluster(other, "MEET", "127.0.0.1", node.port, bus)
        bounds = [REDIS_CLUSTER_HASH_SLOTS * number // primaries for number in range(primaries + 1)]
        for number, (primary, replica) in enumerate(zip(self.nodes[:primaries], self.nodes[primaries:], strict=True)):
            _cluster(primary, "ADDSLOTSRANGE", bounds[number], bounds[number + 1] - 1)
            until(lambda primary=primary, replica=replica: primary.id in _cluster(replica, "NODES"), "nodes to meet")
            _cluster(replica, "REPLICATE", primary.id)
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in self.nodes[:primaries])
        self.settle()

    def _living(self):
        return [node for node in self.nodes if node.child.process.poll() is None]

    def _primaries(self):
        return [node for node in self._living() if node.client.role()[0] == b"master"]

    def settle(self):
        """Starts what is dead, and waits until a failover could succeed."""

        def is_settled(node):
            with suppress(redis.ConnectionError):
                return (
                    b"cluster_state:ok" in _cluster(node, "INFO")
                    and _cluster(node, "NODES").count(b"slave ") == len(self.nodes) // 2
                    and node.client.info("replication").get("master_link_status", "up") == "up"
                )

        for node in set(self.nodes) - set(self._living()):
            node.start()
        until(lambda: all(map(is_settled, self.nodes)), "the cluster to settle")

    def shard(self, partition):
        """Its primary, and then its replica."""
        slot, by_port = key_slot(b"%d" % partition), {node.port: node for node in self.nodes}
        ranges = _cluster(self._living()[0], "SLOTS")
        return [by_port[port] for each in ranges if each[0] <= slot <= each[1] for _, port, *_ in each[2:]]

    def migrate(self, partition, target, midway):
        """Moves its slot key by key, as `redis-cli --cluster reshard` does."""
        slot, source = key_slot(b"%d" % partition), self.shard(partition)[0]
        _cluster(target, "SETSLOT", slot, "IMPORTING", source.id)
        _cluster(source, "SETSLOT", slot, "MIGRATING", target.id)
        source.client.migrate("127.0.0.1", target.port, _cluster(source, "GETKEYSINSLOT", slot, 1), 0, 5000)
        midway()
        while keys := _cluster(source, "GETKEYSINSLOT", slot, 1):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 5000)
        for node in (target, source):
            _cluster(node, "SETSLOT", slot, "NODE", target.id)

    def contents(self):
        with suppress(redis.RedisError):  # a node may not yet know its role
            return {key: rows for node in self._primaries() for key, rows in node.contents().items()}
        return {}

    def kill(self):
        for node in self.nodes:
            node.kill()
