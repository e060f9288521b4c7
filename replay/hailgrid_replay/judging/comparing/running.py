"""Running every contender on every case, in parallel."""

import dataclasses
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import NamedTuple

import psutil

from hailgrid.errors import HailgridError
from hailgrid_replay.judging.comparing.plan import HINDSIGHT, Case, Contender
from hailgrid_replay.playing.hindsight import check_size, hindsight, is_exact
from hailgrid_replay.playing.recorder import is_pooling
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary

HINDSIGHT_BOUND = "hindsight bound"

_BYTES_PER_JOB = 2**30

_Task = tuple[Case, Contender | None]
"""With no contender, hindsight."""

_shared: Workload | None = None
"""In a worker process, the workload that the cases share."""


class Run(NamedTuple):
    """One contender on one case, and what hindsight's mean cost was there."""

    case: Case
    contender: str
    summary: Summary
    hindsight_cost_s: float | None


def default_jobs() -> int:
    """One process for each core that this one may use, as far as memory goes."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1
    return max(min(cores, int(psutil.virtual_memory().available) // _BYTES_PER_JOB), 1)


def run_cases(
    cases: Sequence[Case],
    contenders: Sequence[Contender],
    workload: Workload | None = None,
    *,
    with_hindsight: bool = True,
    jobs: int = 1,
    progress: Callable[[float], None] | None = None,
) -> list[Run]:
    """The runs by case, hindsight first. The result does not depend on `jobs`."""
    if with_hindsight and workload is not None:
        check_size(workload)
    for case in {case.setting: case for case in cases if case.add_cars}.values():
        _workload_of(case, workload)  # To refuse a fleet with no car before any run.
    entrants: list[Contender | None] = [*([None] if with_hindsight else []), *contenders]
    tasks = [(case, contender) for case in cases for contender in entrants]
    runs: list[Run] = []
    least_s = None
    for (case, contender), summary in zip(tasks, _summaries(tasks, workload, jobs), strict=True):
        if contender is None:
            name = HINDSIGHT if is_exact(_workload_of(case, workload)) else HINDSIGHT_BOUND
            least_s = summary["mean_cost_s"]
        runs.append(Run(case, contender.name if contender else name, summary, least_s))
        if progress:
            progress(len(runs) / len(tasks))
    return runs


def caveats(runs: Sequence[Run], contenders: Sequence[Contender], workload: Workload) -> list[str]:
    """What a reader of the figures must know."""
    seeds = {run.case.settings.seed for run in runs}
    costs = {(run.case.setting, run.contender, run.summary["mean_cost_s"]) for run in runs}
    if len(seeds) == 1:
        notes = ["One seed gives no intervals."]
    elif len(costs) * len(seeds) == len(runs):
        notes = ["The seed changed no cost here, so the intervals are empty; they say nothing of other days."]
    else:
        notes = [f"± is the 95% interval of the mean over {len(seeds)} seeds."]
    if any(run.contender == HINDSIGHT_BOUND for run in runs):
        notes.append(
            "These cars go on to other trips, so hindsight is a lower bound that no policy may be able to reach."
        )
    if workload.mishaps is not None:
        notes.append(
            "With --mishaps there is no hindsight. Each seed is one rough day, the same for every policy."
        )
    shared = {run.case.setting: run.case.settings for run in runs}.values()
    used = [contender.settings(settings) for settings in shared for contender in contenders]
    beyond = workload.roam or any(settings.reposition or is_pooling(settings.policy) for settings in used)
    if beyond and runs[0].hindsight_cost_s is not None:
        notes.append("Hindsight neither pools nor moves idle cars, so a policy that does may cost less.")
    return notes


def _summaries(tasks: list[_Task], workload: Workload | None, jobs: int) -> Iterator[Summary]:
    if min(jobs, len(tasks)) <= 1:
        yield from (_run(task, workload) for task in tasks)
        return
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")  # A fork would copy the table reader's threads' locks.
    shared = workload.in_memory() if workload else None
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), context, _start_worker, (shared,))
    try:
        with _interrupts_held():
            summaries = pool.map(_run_in_worker, tasks)
        yield from summaries
    except BrokenProcessPool:
        raise HailgridError("a run's process died, perhaps for lack of memory; try --jobs 1") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit this, so Ctrl-C brings no traceback from one that is still loading."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(workload: Workload | None) -> None:
    global _shared
    _shared = workload
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that was killed, or interrupted while starting this worker, cannot end it."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run_in_worker(task: _Task) -> Summary:
    return _run(task, _shared)


def _run(task: _Task, shared: Workload | None) -> Summary:
    case, contender = task
    workload = _workload_of(case, shared)
    if contender is None:
        return hindsight(workload, case.settings)
    return simulate(workload, contender.settings(case.settings), partitions=case.partitions)


def _workload_of(case: Case, shared: Workload | None) -> Workload:
    workload = case.workload or shared
    assert workload is not None
    if case.fleet is not None:
        workload = dataclasses.replace(workload, drivers=None, fleet=case.fleet)
    return workload.with_added_cars(case.add_cars, case.settings.seed)
