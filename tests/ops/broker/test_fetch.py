import functools
import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hailgrid_ops.broker import BrokerUnavailable
from hailgrid_ops.broker.java import KAFKA_VERSION, REPOSITORY_VARIABLE, Jar, fetch, pinned_jars
from hailgrid_ops.ports import free_port

CONTENTS = {f"part{n}": bytes([n]) * 200_000 for n in range(4)}
JARS = [Jar("org.example", name, "1", hashlib.sha256(data).hexdigest()) for name, data in CONTENTS.items()]


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A Maven repository on loopback. Yields a function that gives a jar's file in it."""

    def file_of(jar):
        return tmp_path / "mirror/org/example" / jar.name / "1" / jar.file_name

    for jar in JARS:
        file_of(jar).parent.mkdir(parents=True)
        file_of(jar).write_bytes(CONTENTS[jar.name])
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv(REPOSITORY_VARIABLE, f"http://user:secret@127.0.0.1:{server.server_port}/")
        yield file_of
        server.shutdown()


def test_fetches_that_overlap_all_get_whole_jars(mirror, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: fetch(JARS, tmp_path / "cache"), range(3)))
    for paths in results:
        assert [path.read_bytes() for path in paths] == list(CONTENTS.values())
    assert sorted((tmp_path / "cache").iterdir()) == results[0]


def test_only_a_damaged_jar_is_fetched_again(mirror, tmp_path):
    paths = fetch(JARS, tmp_path / "cache")
    paths[0].write_bytes(b"cut short")
    for jar in JARS[1:]:
        mirror(jar).unlink()
    assert fetch(JARS, tmp_path / "cache")[0].read_bytes() == CONTENTS["part0"]


@pytest.mark.parametrize(("damage", "cause"), [(b"other", "expected SHA-256"), (None, "no intact part2")])
def test_a_bad_jar_never_reaches_the_cache(mirror, tmp_path, damage, cause):
    mirror(JARS[2]).unlink() if damage is None else mirror(JARS[2]).write_bytes(damage)
    with pytest.raises(BrokerUnavailable, match=cause) as raised:
        fetch(JARS, tmp_path / "cache")
    assert "secret" not in str(raised.value)
    assert not (tmp_path / "cache" / JARS[2].file_name).exists()
    mirror(JARS[2]).write_bytes(CONTENTS["part2"])
    assert fetch(JARS, tmp_path / "cache")[2].read_bytes() == CONTENTS["part2"]


def test_no_network_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv(REPOSITORY_VARIABLE, f"http://127.0.0.1:{free_port()}")
    with pytest.raises(BrokerUnavailable, match=f"cannot fetch Apache Kafka.*refused.*{REPOSITORY_VARIABLE}"):
        fetch(JARS, tmp_path)


def test_kafkas_own_jars_are_all_of_one_version():
    assert {jar.version for jar in pinned_jars() if jar.group == "org.apache.kafka"} == {KAFKA_VERSION}
