"""ridepy's C++ insertion on a case given as JSON on standard input. It imports nothing of Hailgrid's, so it
can run in an environment of its own. `benchmarks.pooling_ridepy` calls it."""

import json
import sys
import time

from ridepy.data_structures_cython import TransportationRequest
from ridepy.fleet_state import SlowSimpleFleetState
from ridepy.util.dispatchers_cython import BruteForceTotalTravelTimeMinimizingDispatcher
from ridepy.util.spaces_cython import Euclidean2D
from ridepy.vehicle_state_cython import VehicleState


def main() -> None:
    case = json.load(sys.stdin)
    space = Euclidean2D(velocity=case["speed_mps"])
    fleet = SlowSimpleFleetState(
        initial_locations={number: tuple(point) for number, point in enumerate(case["cars"])},
        vehicle_state_class=VehicleState,
        space=space,
        dispatcher=BruteForceTotalTravelTimeMinimizingDispatcher(space.loc_type),
        seat_capacities=case["seats"],
    )
    requests = [
        TransportationRequest(
            request_id=number,
            creation_timestamp=placed_at,
            origin=tuple(pickup),
            destination=tuple(dropoff),
            pickup_timewindow_min=placed_at,
            pickup_timewindow_max=pickup_by,
            delivery_timewindow_min=placed_at,
            delivery_timewindow_max=dropoff_by,
        )
        for number, (placed_at, pickup, dropoff, pickup_by, dropoff_by) in enumerate(case["orders"])
    ]
    began = time.process_time()
    waits_s = [
        event["timestamp"] - case["orders"][event["request_id"]][0]
        for event in fleet.simulate(iter(requests))
        if event["event_type"] == "PickupEvent"
    ]
    cpu_s = time.process_time() - began
    json.dump({"served": len(waits_s), "wait_s": sum(waits_s) / len(waits_s), "cpu_s": cpu_s}, sys.stdout)


if __name__ == "__main__":
    main()
