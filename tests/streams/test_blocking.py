import asyncio
import signal

import pytest

from hailgrid_streams.blocking import run_blocking


def test_ctrl_c_lets_the_work_tidy_up_with_its_other_tasks_alive():
    tidied = []

    async def work():
        client = asyncio.create_task(asyncio.sleep(0.05, "sent"))
        try:
            signal.raise_signal(signal.SIGINT)
            await asyncio.sleep(60)
        finally:
            tidied.append(await client)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run_blocking(work())
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert tidied == ["sent"]


def test_it_works_inside_a_running_loop():
    async def caller():
        return run_blocking(asyncio.sleep(0, 7))

    assert asyncio.run(caller()) == 7
