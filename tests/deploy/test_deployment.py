"""What can be checked without a container engine."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from kubernetes_validate import validate
from kubernetes_validate.utils import latest_version

from leasestream.embedded.servers import Child, free_ports
from tests.support.commands import until
from tests.support.needs import ROOT, tool
from tests.support.node import node
from tests.support.stack import fetch

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
MANIFESTS = {each["kind"]: each for each in yaml.safe_load_all((ROOT / "deploy/kubernetes/worker.yaml").read_text())}
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def instruction(pattern):
    return json.loads(re.search(rf"^{pattern} (\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def test_the_compose_file():
    subprocess.run([tool("docker-compose"), "--profile", "sample", "config", "--quiet"], cwd=ROOT, check=True)
    for service in COMPOSE.values():
        assert "build" in service or (re.search(r":v?\d+\.\d+\.\d+$", service["image"]) and "healthcheck" in service)
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert all((ROOT / volume.split(":")[0]).exists() for volume in service.get("volumes", ()) if volume[0] == ".")


def test_the_dockerfile():
    lint = "console.log(JSON.stringify(require('dockerfile-utils').validate(process.argv[1])))"
    assert json.loads(node(lint, "\n" + DOCKERFILE)) == []
    assert json.loads(node(lint, "FROM a\nCOPPY b c")) != []
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)
    allowed = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY ([^-].*)", DOCKERFILE, re.MULTILINE):
        assert all((ROOT / name).exists() and f"!{name}" in allowed for name in shlex.split(line)[:-1])


@pytest.mark.parametrize("kind", MANIFESTS)
def test_the_manifests(kind):
    assert validate(MANIFESTS[kind], latest_version(), strict=True)


def test_the_asyncapi_document_passes_the_official_parser():
    script = """
    new (require('@asyncapi/parser').Parser)().parse(require('fs').readFileSync(process.argv[1], 'utf8')).then(r =>
      console.log(JSON.stringify([r.document?.channels().length, r.diagnostics.filter(d => d.severity < 2)])))
    """
    assert json.loads(node(script, ROOT / "schemas/asyncapi.yaml")) == [7, []]


@pytest.mark.parametrize("source", ["dockerfile", "compose", "kubernetes"])
def test_the_worker_starts_with_the_command_and_settings_it_is_given(stack, tmp_path, source):
    """Only the addresses are replaced, by those of the test's servers on loopback."""
    container = MANIFESTS["StatefulSet"]["spec"]["template"]["spec"]["containers"][0]
    arguments, env = {
        "dockerfile": (
            instruction("CMD"),
            {key: COMPOSE["worker"]["environment"][key] for key in ("LEASESTREAM_KAFKA", "LEASESTREAM_REDIS")},
        ),
        "compose": (COMPOSE["worker"]["command"], COMPOSE["worker"]["environment"]),
        "kubernetes": (
            container["args"],
            MANIFESTS["ConfigMap"]["data"] | {each["name"]: "leasestream-0" for each in container["env"]},
        ),
    }[source]
    http = f"127.0.0.1:{free_ports(1)[0]}"

    def local(text):
        text = re.sub(r"^kafka:\d+$", stack.kafka.servers, text).replace("redis://redis:6379", stack.redis.url)
        return re.sub(r"(0\.0\.0\.0|127\.0\.0\.1):6066", http, text)

    def start(name, arguments, env):
        command = [str(Path(sys.executable).with_name(*instruction("ENTRYPOINT"))), *map(local, arguments)]
        env = {key: local(value) for key, value in env.items()} | {"LEASESTREAM_PREFIX": stack.kafka.prefix}
        children.append(Child(name, command, tmp_path / f"{name}.log", env))

    children = []
    try:
        start("worker", arguments, env)
        health = [sys.executable, *map(local, instruction("HEALTHCHECK .* CMD")[1:])]
        until(lambda: children[0].check() or subprocess.run(health, capture_output=True).returncode == 0)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert fetch(f"http://{http}{container[probe]['httpGet']['path']}")[0] == 200
        assert fetch(f"http://{http}/status.json")[0] == (401 if source == "kubernetes" else 200)
        if source == "compose":
            start("sample", COMPOSE["sample"]["command"], COMPOSE["sample"]["environment"])
            served = re.compile(r'leasestream_arrivals_served_total\{market="lakeside"\} [1-9]')
            until(lambda: children[1].check() or served.search(fetch(f"http://{http}/metrics")[1]))
    finally:
        for each in children:
            each.stop()
