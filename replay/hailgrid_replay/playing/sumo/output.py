"""SUMO's own account of a run, from which it is scored."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import iterparse

from hailgrid_replay.playing.sumo.engine import STOPINFO, TRIPINFO
from hailgrid_replay.playing.sumo.riders import KerbRider
from hailgrid_replay.recording.truth import Fact


def read_output(folder: Path, riders: Sequence[KerbRider], epoch: float) -> Iterator[Fact]:
    """Each ride's pickup and drop-off, and how far each taxi drove empty and loaded.

    SUMO's ride departs when the taxi pulls away. The pickup is the start of that stop, as in all our runs.
    SUMO dates what happens in a step by the step's start, and a driver reports it at its end, a second later.
    """
    orders = {rider.person: rider.order for rider in riders}
    pickups_at = defaultdict(list)
    for _, stop in iterparse(folder / STOPINFO):
        if stop.tag == "stopinfo" and stop.attrib["loadedPersons"] != "0":
            pickups_at[stop.attrib["id"]].append(epoch + float(stop.attrib["started"]))
    for _, element in iterparse(folder / TRIPINFO):
        if element.tag == "personinfo":
            # A rider has a `ride` for each reservation that it made, and got into a taxi in one at most.
            for ride in (ride.attrib for ride in element.iter("ride") if float(ride.attrib["depart"]) >= 0):
                order, taxi = orders[element.attrib["id"]], ride["vehicle"]
                left, end = epoch + float(ride["depart"]), epoch + float(ride["arrival"])
                start = max(time for time in pickups_at[taxi] if time <= left)
                pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
                yield Fact("picked_up", start, taxi, order.order_id, left, start + 1, pickup)
                yield Fact("dropped_off", end, taxi, order.order_id, end, end + 1, dropoff)
        elif element.tag != "tripinfo":
            continue
        elif (meter := element.find("taxi")) is not None:
            trip, loaded_m = element.attrib, float(meter.attrib["occupiedDistance"])
            end = epoch + float(trip["depart"]) + float(trip["duration"])
            yield Fact("drove_loaded", end, trip["id"], length_m=loaded_m)
            yield Fact(
                "drove_empty",
                end,
                trip["id"],
                length_m=round(max(float(trip["routeLength"]) - loaded_m, 0), 2),
            )
        element.clear()
