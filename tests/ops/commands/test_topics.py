"""What `hailgrid topics` prints. Tests in tests/streams/topics set a real broker up from its JSON."""

import json
import os
import subprocess

import pytest
from click.testing import CliRunner

from hailgrid_ops.cli import hailgrid


def printed(shape, *flags):
    arguments = ["topics", "--prefix=city", "--partitions=8", "--broker=a:1,b:2", f"--format={shape}", *flags]
    return CliRunner().invoke(hailgrid, arguments, catch_exceptions=False).stdout


@pytest.mark.parametrize(("replicas", "in_step"), [(1, "1"), (2, "1"), (3, "2")])
def test_every_topic_has_its_size_and_replicas(replicas, in_step):
    topics = json.loads(printed("json", f"--replication-factor={replicas}"))["topics"]
    assert {(topic["replicas"], topic["settings"]["min.insync.replicas"]) for topic in topics} == {
        (replicas, in_step)
    }
    sizes = {topic["name"]: topic["partitions"] for topic in topics}
    assert [sizes[f"city.{name}"] for name in ("orders", "changelog", "trips", "control")] == [8, 8, 8, 1]
    assert [topic["name"] for topic in topics if topic["optional"]] == ["city.trips", "city.fleet"]


def test_the_table_has_every_setting_and_only_the_role_asked_for():
    table = printed("table", "--role=producer")
    for topic in json.loads(printed("json"))["topics"]:
        assert topic["name"] in table
        assert all(f"{key}={value}" in table for key, value in topic["settings"].items())
    assert "producer" in table and "worker" not in table


def test_the_script_creates_every_topic_and_adds_the_rules_of_the_users_named(tmp_path):
    for name in ("kafka-topics.sh", "kafka-acls.sh"):
        (tmp_path / name).write_text('#!/bin/sh\nprintf "%s|" "$@"; echo\n')
        (tmp_path / name).chmod(0o755)
    variables = {"PATH": f"{tmp_path}{os.pathsep}{os.defpath}", "PRODUCER_USER": "CN=the app"}
    command = ["sh", "-c", printed("script"), "sh", "--command-config", "my file"]
    calls = subprocess.run(
        command, env=variables, capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert all(call.startswith("--bootstrap-server|a:1,b:2|--command-config|my file|") for call in calls)
    topics = json.loads(printed("json"))["topics"]
    for topic, call in zip(topics, calls, strict=False):
        assert f"|--topic|{topic['name']}|--partitions|{topic['partitions']}|--replication-factor|3|" in call
        assert all(f"|--config|{key}={value}|" in call for key, value in topic["settings"].items())
    assert [call.partition("User:CN=the app|")[2] for call in calls[len(topics) :]] == [
        "--operation|Write|--topic|city.orders|",
        "--operation|Write|--topic|city.drivers|",
        "--operation|Read|--topic|city.control|",
    ]
