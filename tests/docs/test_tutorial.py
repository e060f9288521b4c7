"""The tutorial is followed from an empty folder, as it is written. Only the ports differ."""

import csv
import json
import re
import shlex
import subprocess
import sys
from operator import itemgetter

import pytest

from tests.support.pages import CHECKOUT, blocks

PAGE = CHECKOUT / "docs/try/tutorial.md"


def follow(shell):
    """Type every line of the page's shell blocks. Returns what each printed, by command or script."""
    scripts = dict(re.findall(r"`(\w+\.py)`:\n\n```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    printed, broker, service, defined = {}, "", "", []
    for line in "".join(blocks(PAGE, "sh")).replace("\\\n", " ").splitlines():
        program, first, *rest = shlex.split(line)
        if program.startswith("TOKEN="):
            made = shlex.split(line.removeprefix("TOKEN=$(hailgrid").removesuffix(")"))
            defined.append(f"TOKEN={shell.run(*made)[0].strip()}")
        elif program == "api()":
            defined.append(line.replace("http://127.0.0.1:8080", service))
        elif program in ("api", "sleep"):
            script = "\n".join(["export no_proxy=127.0.0.1", *defined, line])
            printed[first] = subprocess.check_output(["bash", "-c", script], text=True)
        elif program == "cd":
            shell.folder /= first
        elif program == "python":
            (shell.folder / first).write_text(scripts[first].replace("127.0.0.1:9092", broker))
            printed[first] = subprocess.check_output([sys.executable, first], cwd=shell.folder, text=True)
        elif first == "up":
            shell.run(first, *rest, "--port", 0, "--service-port", 0)
            broker, service = itemgetter("broker", "service")(json.loads(shell.run("status", "--json")[0]))
        else:
            assert program == "hailgrid"
            printed[first] = shell.run(first, *rest, HAILGRID_BROKER=broker, HAILGRID_JOBS="1")[0]
    return printed


@pytest.mark.kafka
def test_the_tutorial(kafka_jars, shell):
    printed = follow(shell)
    assert "600" in printed["inspect"] and printed["audit"].startswith("Passed")
    assert "<svg" in (shell.folder / "runs/first/report.html").read_text("utf-8")
    with (shell.folder / "runs/first/outcomes.csv").open() as outcomes:
        assert len(list(csv.DictReader(outcomes))) == 600

    costs = dict(re.findall(r"^([a-z ]+?) +([\d.]+) ±", printed["compare"], re.MULTILINE))
    assert costs.keys() == {"hindsight bound", "nearest", "batch", "lookahead"}
    assert min(costs, key=lambda name: float(costs[name])) == "hindsight bound"

    ride, [done] = json.loads(printed["orders/first"]), json.loads(printed["orders?state=completed"])["items"]
    assert (ride["state"], ride["driver_id"], done["order_id"]) == ("assigned", "car1", "first")
    assert done["price"] == json.loads(printed["quotes"])["price"]

    drivers = dict(re.findall(r"^(o\d+): (d\d+) comes in \d+ s$", printed["consumer.py"], re.MULTILINE))
    assert drivers.keys() == {f"o{number}" for number in range(10)}
    assert drivers["o0"] in printed["order"]
    assert shell.running() == []
