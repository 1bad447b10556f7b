"""Apache Kafka on loopback. Maven fetches its jars once, into the user's cache folder."""

import base64
import functools
import hashlib
import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

from leasestream.embedded.servers import Child, broker_command, free_ports

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "leasestream"


@functools.cache
def jars():
    """Their folder, or a string that says why there is none."""
    if os.environ.get("TEST_BROKER") == "embedded":
        return "TEST_BROKER is embedded"
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not shutil.which("java") or not (folder.exists() or shutil.which("mvn")):
        return "Java or Maven is not installed"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as work:
            shutil.copy(POM, work)
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=libs"]
            fetched = subprocess.run(command, cwd=work, capture_output=True, text=True)
            if fetched.returncode:
                return f"Maven could not fetch it: {fetched.stdout[-500:]}"
            if not folder.exists():
                shutil.move(Path(work, "libs"), folder)
    if subprocess.run(java("kafka.tools.StorageTool", "random-uuid", libs=folder), capture_output=True).returncode:
        return "this Java cannot run it: 17 or later is needed"
    return folder


def java(main, *arguments, libs=None, fast_start=True):
    options = ["-Xmx1g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    options += ["-XX:TieredStopAtLevel=1"] * fast_start
    return ["java", *options, "-cp", f"{libs or jars()}/*", main, *map(str, arguments)]


def tls_settings(certificate):
    return {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificate / "both.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate / "cert.pem",
    }


class ApacheKafka:
    """A KRaft cluster whose nodes are each broker and controller."""

    def __init__(
        self, folder, nodes=1, settings=None, listeners=None, format_options=(), fast_start=True, java_options=""
    ):
        self.folder, self.fast_start = Path(folder), fast_start
        self._env = {"JDK_JAVA_OPTIONS": java_options} if java_options else {}
        self.folder.mkdir(parents=True, exist_ok=True)
        listeners = {"PLAINTEXT": "PLAINTEXT"} | (listeners or {})
        ports = iter(free_ports(nodes * (len(listeners) + 1)))
        self.ports = [{name: next(ports) for name in (*listeners, "CONTROLLER")} for _ in range(nodes)]
        self.address = ",".join(f"127.0.0.1:{own['PLAINTEXT']}" for own in self.ports)
        self.nodes = {}
        cluster_id = base64.urlsafe_b64encode(b"\1" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        for node, own in enumerate(self.ports):
            properties = {
                "node.id": node,
                "process.roles": "broker,controller",
                "controller.quorum.voters": ",".join(
                    f"{n}@127.0.0.1:{p['CONTROLLER']}" for n, p in enumerate(self.ports)
                ),
                "controller.listener.names": "CONTROLLER",
                "inter.broker.listener.name": "PLAINTEXT",
                "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in own.items()),
                "listener.security.protocol.map": ",".join(
                    f"{name}:{protocol}" for name, protocol in (listeners | {"CONTROLLER": "PLAINTEXT"}).items()
                ),
                "log.dirs": self.folder / f"data-{node}",
                "offsets.topic.replication.factor": nodes,
                "offsets.topic.num.partitions": 2,
                "transaction.state.log.replication.factor": nodes,
                "transaction.state.log.min.isr": max(1, nodes - 1),
                "transaction.state.log.num.partitions": 2,
                "group.initial.rebalance.delay.ms": 0,
                "group.min.session.timeout.ms": 3000,
                "log.cleaner.backoff.ms": 500,
                "log.cleaner.dedupe.buffer.size": 8 * 2**20,
                "log.index.size.max.bytes": 2**18,
                "broker.session.timeout.ms": 4000,
                "broker.heartbeat.interval.ms": 1000,
            } | (settings or {})
            self._config(node).write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
            command = java(
                "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", self._config(node), *format_options
            )
            subprocess.run(command, check=True, capture_output=True)
        self.start(*range(nodes))

    def _config(self, node):
        return self.folder / f"server-{node}.properties"

    def start(self, *nodes):
        for node in nodes:
            command = java("kafka.Kafka", self._config(node), fast_start=self.fast_start)
            self.nodes[node] = Child("broker", command, self.folder / f"broker-{node}.log", self._env)
        for node in nodes:
            self.nodes[node].await_port(self.ports[node]["PLAINTEXT"], 120)

    def kill(self, node=0):
        self.nodes[node].process.kill()
        self.nodes[node].process.wait()

    def stop(self):
        for node in self.nodes:
            self.kill(node)


class EmbeddedKafka:
    def __init__(self, folder):
        (port,) = free_ports(1)
        self.address = f"127.0.0.1:{port}"
        self._child = Child("broker", broker_command(port, folder / "data"), folder / "broker.log")
        self._child.await_port(port)

    def stop(self):
        self._child.stop(0)


if __name__ == "__main__":
    if isinstance(jars(), str):
        raise SystemExit(f"there is no Apache Kafka: {jars()}")
