// An order's history in words, from the trips and refusals that the records hold.

import { spaced, when } from "/map/words.js";
import { capital } from "./labels.js";

const REASONS = {
  operator: "by the desk",
  cancelled_by_rider: "by the rider",
  driver_declined: "the driver declined",
  not_accepted: "the driver did not accept in time",
  reassigned: "a better car was found",
  no_show: "the rider did not show up",
};

export const reasonOf = (reason) => REASONS[reason] ?? spaced(reason);

/** Pairs of a time and what happened then. The trips are in the order in which they held, whatever their clocks say. */
export function historyOf(order) {
  const { history: trips, refusals = [] } = order;
  const [first = order] = trips;
  let latest = Math.min(order.ordered_at ?? first.time, first.time);
  const lines = [[latest, first.pickup_after ? `Booked for ${when(first.pickup_after, latest)}` : "Ordered"]];
  trips.forEach((trip, index) => {
    latest = Math.max(latest, trip.time);
    lines.push(
      ...changes(trips[index - 1] ?? { ...trip, state: "waiting", driver_id: null }, trip).map((text) => [
        latest,
        text,
      ]),
    );
  });
  const refused = refusals.map(({ time, cause }) => [
    Math.max(time, lines[0][0]),
    `A request was refused: ${spaced(cause)}`,
  ]);
  return [...lines, ...refused].sort((one, other) => one[0] - other[0]);
}

function changes(last, trip) {
  const differs = (name) => (trip[name] ?? null) !== (last[name] ?? null);
  const became = (state) => trip.state === state && (differs("state") || differs("inferred"));
  const [driver, cause] = [trip.driver_id, trip.reason ? `: ${reasonOf(trip.reason)}` : ""];
  const isLost = ["cancelled", "expired", "rejected"].includes(trip.state);
  const inferred = trip.inferred ? " (inferred)" : "";
  return [
    (differs("dropoff_lat") || differs("dropoff_lon")) && "New destination",
    differs("pickup_after") && `New time: ${when(trip.pickup_after ?? trip.time, trip.time)}`,
    differs("reserved_for") &&
      !driver &&
      !isLost &&
      (trip.reserved_for ? `Reserved for ${trip.reserved_for}` : "No longer reserved"),
    differs("at_risk") && trip.at_risk && "No car can be there in time",
    last.state === "booked" && trip.state === "waiting" && "Began to seek a car",
    differs("driver_id") && last.driver_id && !isLost && `Taken from ${last.driver_id}${cause}`,
    differs("driver_id") && driver && !isLost && `Assigned to ${driver}`,
    differs("accepted_at") && trip.accepted_at && `Accepted by ${driver}`,
    differs("arrived_at") && trip.arrived_at && `${driver} has arrived`,
    differs("overdue") && trip.overdue && "Pickup overdue",
    became("on_board") && `Picked up by ${driver}${inferred}`,
    became("completed") &&
      (trip.reason === "operator" ? "Finished by the desk" : `Dropped off by ${driver}${inferred}`),
    isLost && differs("state") && `${capital(trip.state)}${cause}`,
  ].filter(Boolean);
}
