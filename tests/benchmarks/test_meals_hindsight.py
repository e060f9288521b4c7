from benchmarks.meals import score
from benchmarks.meals_hindsight import solve
from hailgrid_replay.reading.meals import Instance, MealOrder, Shift


def test_the_search_bundles_where_that_pays_and_leaves_only_what_nobody_can_take():
    orders = {
        "far": MealOrder((1100, 0), 0, "r", 10),
        "near": MealOrder((1000, 0), 0, "r", 11),
        "after_hours": MealOrder((100, 0), 50, "r", 70),
    }
    instance = Instance({"r": (0, 0)}, orders, {"c": Shift((0, 0), 0, 60)}, 100.0, 4)
    solution = solve(instance, 1000)
    assert [bundle.orders for bundle in solution.bundles] == [("near", "far")]
    assert score(instance, solution) == ((25 + 30 + 90) / 3, 1)
