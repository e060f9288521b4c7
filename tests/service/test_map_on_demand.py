import asyncio
import json

from hailgrid_map.feed import Feed
from hailgrid_service.live import map as live_map
from hailgrid_streams.connection import Connection


def test_the_map_reads_only_while_it_is_asked_and_its_fault_stops_nothing_else(monkeypatch):
    runs = []

    async def run(feed):
        runs.append("began")
        if len(runs) == 1:
            raise RuntimeError("a fault")
        try:
            await asyncio.Event().wait()
        finally:
            runs.append("ended")

    async def until(condition):
        async with asyncio.timeout(30):
            while not condition():
                await asyncio.sleep(0.001)

    async def ask():
        on_demand = live_map.MapOnDemand(Connection())
        running = asyncio.create_task(on_demand.run())
        await asyncio.sleep(0.05)
        assert runs == []
        assert json.loads(on_demand.answers().frame(None))["trouble"] == "loading"
        await until(lambda: on_demand.answers() and len(runs) > 1)
        await until(lambda: runs[-1] == "ended")
        await asyncio.sleep(0.05)
        assert (runs[:3], running.done()) == (["began", "began", "ended"], False)
        running.cancel()

    monkeypatch.setattr(Feed, "run", run)
    monkeypatch.setattr(live_map, "IDLE_S", 0.05)
    monkeypatch.setattr(live_map, "_RETRY_S", 0.0)
    asyncio.run(ask())
