"""Each Compose service's own command and environment, run as local processes. No container is involved."""

import json
import re
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from hailgrid_ops import processes
from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import free_port
from tests.support.local import eventually
from tests.support.tools import tool

ROOT = Path(__file__).resolve().parents[3]


def get(port, path, **headers):
    request = urllib.request.Request(f"http://127.0.0.1:{port}/{path}", headers=headers)
    with urllib.request.urlopen(request, timeout=20) as response:
        return response.read().decode()


def on_loopback(text, ports):
    """Every service's name and address becomes loopback, and every port a free one."""
    text = re.sub(r"0\.0\.0\.0|\bkafka(?=:\d)|(?<=://)(?=:\d)", "127.0.0.1", text)
    return re.sub("|".join(rf"\b{port}\b" for port in ports), lambda found: str(ports[int(found[0])]), text)


def start_prometheus(folder, ports):
    """It finds the worker and the HTTP service by their addresses, since only Compose has their names in DNS."""
    config = yaml.safe_load((ROOT / "ops/prometheus/prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "500ms"
    config["rule_files"] = [str(ROOT / "ops/prometheus" / name) for name in config["rule_files"]]
    for job in config["scrape_configs"]:
        job["static_configs"] = [{"targets": [f"127.0.0.1:{ports[job.pop('dns_sd_configs')[0]['port']]}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    arguments = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"]
    command = [tool("prometheus"), *arguments, f"--web.listen-address=127.0.0.1:{ports[9090]}"]
    return processes.spawn(command, folder / "prometheus.log")


@pytest.mark.kafka
def test_the_services_work_together(kafka_jars, shell, postgres):
    folder, ports = shell.folder, {port: free_port() for port in (19092, 9092, 9093, 8000, 8080, 8081, 9090)}
    text = on_loopback((ROOT / "docker-compose.yml").read_text(), ports).replace("/runs/demo", "demo")
    services = yaml.safe_load(text.replace('--duration, "3000"', '--duration, "30"'))["services"]
    variables = services["kafka"]["environment"]
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): value for name, value in variables.items()
    }
    del properties["log.dirs"]

    def is_healthy(name):
        check = [sys.executable, *services[name]["healthcheck"]["test"][2:]]
        return subprocess.run(check, capture_output=True).returncode == 0

    def frame():
        return json.loads(get(ports[8080], "frame"))

    def query(expression):
        arguments = urlencode({"query": expression.replace("$__rate_interval", "1m")})
        return json.loads(get(ports[9090], f"api/v1/query?{arguments}"))["data"]["result"]

    with ExitStack() as stack:
        stack.callback(processes.stop, [start_prometheus(folder, ports)], 0)
        # As under Compose, the worker does not wait for Kafka to be ready.
        worker = shell.start(*services["worker"]["command"], **services["worker"]["environment"])
        kafka = stack.enter_context(Broker(folder / "kafka", properties=properties))
        eventually(lambda: is_healthy("worker"))
        # Compose's own URL, with the folder of this server's socket.
        variables = services["service"]["environment"]
        name = postgres.new_database().rpartition("/")[2]
        socket = f"/{name}?port={postgres.port}&host={postgres.folder}"
        variables["HAILGRID_DATABASE"] = variables["HAILGRID_DATABASE"].replace(
            "/hailgrid?host=/var/run/postgresql", socket
        )
        service = shell.start(*services["service"]["command"], **variables)
        eventually(lambda: is_healthy("service"))
        token = shell.run("token", "create", "me", "--role", "admin", **variables)[0].strip()
        assert json.loads(get(ports[8081], "v1/me", Authorization=f"Bearer {token}"))["role"] == "admin"
        pod = next(yaml.safe_load_all((ROOT / "ops/kubernetes/http-service.yaml").read_text()))["spec"][
            "template"
        ]
        probes = [probe for key, probe in pod["spec"]["containers"][0].items() if key.endswith("Probe")]
        assert [get(ports[8081], probe["httpGet"]["path"][1:]) for probe in probes] == [
            "ok\n",
            "ok\n",
            "ready\n",
        ]
        watch = shell.start(*services["map"]["command"], **services["map"]["environment"])
        eventually(lambda: frame()["workers"])

        out, _ = shell.run(*services["replay"]["command"], **services["replay"]["environment"])
        summary = json.loads((folder / "demo/summary.json").read_text())
        assert summary["assigned"] > summary["orders"] / 2
        assert all(figure in out for figure in ("Served", "Wait", "Latency", "Throughput"))
        eventually(lambda: frame()["outcomes"].get("assigned") == summary["assigned"])
        assert frame()["workers"][0]["partitions"] == [0, 1, 2, 3]
        assert any(sample[1] is not None for sample in frame()["samples"]), "the map measured no latency"

        # Every metric in the dashboard and the alerts exists, and each panel has data but the one for faults.
        dashboard = (ROOT / "ops/grafana/dashboards/hailgrid.json").read_text()
        used = re.findall(r"hailgrid_\w+", dashboard + (ROOT / "ops/prometheus/alerts.yml").read_text())
        served = get(ports[8000], "metrics") + get(ports[8081], "metrics")
        assert eventually(lambda: query('hailgrid_service_requests_total{route=~".* /v1/.*"}'), timeout_s=20)
        assert query('hailgrid_service_reachable{part="database"} == 1')
        assert [name for name in used if name not in served] == []
        for panel in json.loads(dashboard)["panels"]:
            first, *others = (target["expr"] for target in panel["targets"])
            eventually(lambda: query(first) or panel["title"] == "Events set aside", timeout_s=20)  # noqa: B023
            assert all(isinstance(query(other), list) for other in others)

        # The map outlives the cluster, and says what is wrong.
        service.terminate()
        assert "Traceback" not in service.communicate()[1]
        worker.terminate()
        assert worker.wait() == 0
        kafka.kill()
        assert "Lost the cluster" in eventually(lambda: frame()["problem"])
        watch.terminate()
        assert "Traceback" not in watch.communicate()[1]
    # A pod's root is read-only, so a worker and the service must write nothing where they run.
    assert {path.name for path in folder.iterdir()} <= {
        "tmp",
        "kafka",
        "demo",
        "series",
        "prometheus.yml",
        "prometheus.log",
    }
