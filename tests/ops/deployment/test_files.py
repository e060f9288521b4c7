"""The deployment files, through their validators and against the code that they configure."""

import json
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from hailgrid_ops.broker.container import IMAGE
from hailgrid_ops.commands.serve import command as serve
from hailgrid_ops.commands.worker import command as worker
from tests.support.pages import PAGES
from tests.support.tools import tool

ROOT = Path(__file__).resolve().parents[3]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def manifest(name):
    return yaml.safe_load((ROOT / "ops/kubernetes" / name).read_text())


MANIFESTS = manifest("kustomization.yaml")["resources"]


@pytest.mark.parametrize(
    "command",
    [
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
        ["hadolint", "Dockerfile"],
        ["kubernetes-validate", "--strict", *(f"ops/kubernetes/{name}" for name in MANIFESTS)],
        ["promtool", "check", "config", "ops/prometheus/prometheus.yml"],
        ["promtool", "test", "rules", "tests/ops/deployment/alerts_test.yml"],
    ],
    ids=lambda command: " ".join(command[:2]),
)
def test_a_validator_accepts_them(command):
    done = subprocess.run([tool(command[0]), *command[1:]], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_publishes_on_loopback_and_lets_workers_scale():
    assert {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", [])} == {
        "127.0.0.1"
    }
    assert not SERVICES["worker"].keys() & {"ports", "container_name", "hostname"}
    assert SERVICES["kafka"]["image"] == IMAGE
    mounted = [volume.split(":")[0] for service in SERVICES.values() for volume in service.get("volumes", [])]
    assert [source for source in mounted if source.startswith(".") and not (ROOT / source).is_dir()] == []


def test_only_the_service_can_reach_the_database_that_has_no_password():
    postgres = SERVICES["postgres"]
    assert postgres["network_mode"] == "none" and "ports" not in postgres
    volumes = {volume.split(":")[0] for volume in postgres["volumes"]}
    sharers = {
        name
        for name, each in SERVICES.items()
        if volumes & {v.split(":")[0] for v in each.get("volumes", [])}
    }
    assert sharers == {"postgres", "service"}
    socket = SERVICES["service"]["environment"]["HAILGRID_DATABASE"].partition("?host=")[2]
    assert all(f"postgres-socket:{socket}" in SERVICES[name]["volumes"] for name in sharers)


def test_prometheus_looks_where_the_workers_and_the_service_listen():
    jobs = yaml.safe_load((ROOT / "ops/prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert {found["names"][0]: str(found["port"]) for job in jobs for found in job["dns_sd_configs"]} == {
        "worker": SERVICES["worker"]["environment"]["HAILGRID_WEB_PORT"],
        "service": SERVICES["service"]["environment"]["HAILGRID_PORT"],
    }


def test_the_image_gets_all_of_the_package_and_is_not_root():
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    copies = [shlex.split(line)[1:-1] for line in lines if line.startswith("COPY") and "--from" not in line]
    copied = {source for sources in copies for source in sources}
    assert copied == {
        line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] == "!"
    }
    assert all((ROOT / source).exists() for source in copied)
    for package in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        assert any(Path(package).is_relative_to(source) for source in copied)
    pod = manifest("worker.yaml")["spec"]["template"]["spec"]
    assert [line for line in lines if line.startswith("USER")] == [
        f"USER {pod['securityContext']['runAsUser']}"
    ]
    assert pod["securityContext"]["runAsUser"] > 0


@pytest.mark.parametrize(("extras", "wanted"), [("", ".[service]"), ("msk,osm", ".[service,msk,osm]")])
def test_the_image_has_the_service_beside_any_extras(extras, wanted):
    [argument] = re.findall(r'constraints.txt (".*")', (ROOT / "Dockerfile").read_text())
    echoed = subprocess.check_output(["/bin/sh", "-c", f"echo {argument}"], env={"EXTRAS": extras}, text=True)
    assert echoed.strip() == wanted


def test_the_images_compile_step_runs():
    [line] = [
        line for line in (ROOT / "Dockerfile").read_text().splitlines() if line.startswith('RUN ["python"')
    ]
    exec(json.loads(line.removeprefix("RUN"))[-1], ran := {})
    assert "warm_up" in ran


def test_kubernetes_sets_only_variables_that_a_worker_reads():
    text = (ROOT / "ops/kubernetes/settings.yaml").read_text()
    variables = yaml.safe_load(text.replace("# HAILGRID_", "HAILGRID_"))["data"]
    flags = {parameter.envvar: parameter for parameter in worker.params}
    values = {name: flags[name].type.convert(value, flags[name], None) for name, value in variables.items()}
    [container] = manifest("worker.yaml")["spec"]["template"]["spec"]["containers"]
    assert container["ports"][0]["containerPort"] == values["HAILGRID_WEB_PORT"]


def test_the_image_and_the_wheel_are_named_with_the_projects_version():
    version = PROJECT["project"]["version"]
    [image] = manifest("kustomization.yaml")["images"]
    assert image["newTag"] == version
    manifests = "".join((ROOT / "ops/kubernetes" / name).read_text() for name in MANIFESTS)
    assert set(re.findall(r"image: (\S+)", manifests)) == {image["name"]}
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"\bhailgrid[:-](\d[\d.]*\d)", pages)) == {version}


def test_kubernetes_runs_two_confined_copies_of_the_service_on_a_secret_database():
    text = (ROOT / "ops/kubernetes/http-service.yaml").read_text()
    deployment, address, budget = yaml.safe_load_all(text.replace("# - {name", "- {name"))
    template, workers = deployment["spec"]["template"], manifest("worker.yaml")["spec"]["template"]["spec"]
    [container] = template["spec"]["containers"]
    variables = {each.pop("name"): each for each in container["env"]}
    assert variables.keys() <= {parameter.envvar for parameter in serve.params}
    assert variables["HAILGRID_DATABASE"]["valueFrom"].keys() == {"secretKeyRef"}
    [port] = container["ports"]
    assert str(port["containerPort"]) == variables["HAILGRID_PORT"]["value"]
    assert address["spec"]["ports"][0]["targetPort"] == port["name"] and "type" not in address["spec"]
    assert (
        address["spec"]["selector"]
        == budget["spec"]["selector"]["matchLabels"]
        == template["metadata"]["labels"]
    )
    assert deployment["spec"]["replicas"] == 2
    assert template["spec"]["securityContext"] == workers["securityContext"]
    assert all(
        container[key] == workers["containers"][0][key] for key in ("image", "securityContext", "envFrom")
    )
