"""Runs many seeds, or repeats one. It exits 1 if any fails, or with --breaks if a break goes unnoticed."""

import argparse
import asyncio
import logging
import sys
import traceback
from collections import Counter

from tests.support.brokerless.breaks import BREAKS, first_failure
from tests.support.brokerless.runs import run


def main():
    parser = argparse.ArgumentParser("python -m tests.support.brokerless", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--log", action="store_true", help="print the mishaps and the workers' logs")
    parser.add_argument("--breaks", action="store_true", help="break the worker in each known way")
    options = parser.parse_args()
    logging.getLogger("hailgrid").addHandler(Story() if options.log else logging.NullHandler())
    logging.getLogger("hailgrid").setLevel(logging.INFO if options.log else logging.ERROR)
    return (try_breaks if options.breaks else try_seeds)(range(options.seed, options.seed + options.runs))


def try_breaks(seeds):
    missed = 0
    for name in BREAKS:
        failure = first_failure(name, seeds)
        missed += failure is None
        print(f"{name}:", f"seed {failure[0]}, {failure[1]!s:.100}" if failure else "NOT NOTICED", flush=True)
    return bool(missed)


def try_seeds(seeds):
    met, failed = Counter(), []
    for seed in seeds:
        try:
            cluster = run(seed).cluster
        except Exception:
            failed.append(seed)
            traceback.print_exc(limit=-3, file=sys.stdout)
        else:
            met += cluster.met
            print(f"seed {seed} passed, with logs of SHA-256 {cluster.kafka.digest.hexdigest()}", flush=True)
    print("Mishaps:", ", ".join(f"{name} {count:,}" for name, count in sorted(met.items())))
    print(f"{len(failed)} of {len(seeds)} runs failed", *failed)
    return bool(failed)


class Story(logging.Handler):
    """Prints each line with the made-up time, and the process that it came from."""

    def emit(self, record):
        process = asyncio._get_running_loop()
        place = f"{process.time():.4f} {process.name}" if process else ""
        print(f"{place:20}", record.getMessage(), getattr(record, "fields", ""))
        if record.exc_info:
            traceback.print_exception(record.exc_info[1], file=sys.stdout)


if __name__ == "__main__":
    sys.exit(main())
