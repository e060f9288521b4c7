"""Policy `delivery` on Grubhub's days, beside the best solution that a search with hindsight finds.

Both solutions are checked against the problem's rules. An undelivered order counts as 90 minutes.
"""

import sys
import time
from pathlib import Path

from benchmarks import SHARED, existing, meals_hindsight, run_script
from hailgrid_replay.judging.meals import broken_rules
from hailgrid_replay.playing.meals import meal_settings, play_meals
from hailgrid_replay.reading.meals import Instance, read_instance
from hailgrid_replay.recording.meals import Solution, mean_click_to_door


def score(instance: Instance, solution: Solution) -> tuple[float, int]:
    """The mean click-to-door, and the undelivered orders."""
    if breaches := broken_rules(instance, solution):
        sys.exit(f"Wrong: {breaches[0]}")
    return mean_click_to_door(instance, solution), len(instance.orders) - len(solution.deliveries)


def main(folder: Path = SHARED / "data/grubhub", /, days: str = "*o100*", steps: int = 20_000) -> None:
    """`--days` matches the instances' names, and the search takes `--steps` for each order."""
    print(f"{'':<16}orders  delivery  undelivered  CPU s  hindsight  undelivered     gap")
    for path in sorted(existing(folder).glob(f"{days}/")):
        instance, began = read_instance(path), time.process_time()
        played = play_meals(instance, meal_settings(instance))[0]
        cpu_s, (ours, lost) = time.process_time() - began, score(instance, played)
        best, best_lost = score(instance, meals_hindsight.solve(instance, steps))
        print(
            f"{path.name:<16}{len(instance.orders):>6}{ours:>10.2f}{lost:>13}{cpu_s:>7.1f}"
            f"{best:>11.2f}{best_lost:>13}{ours / best - 1:>+8.1%}",
            flush=True,
        )


if __name__ == "__main__":
    run_script(main)
