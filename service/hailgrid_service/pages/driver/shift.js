// What the driver is shown: the service's record, changed by the taps that it does not show yet.
//
// A shift is `{duty, stops}`. A stop is one of the plan, with its order as `job`, and the driver's `progress`:
// "offered", "accepted", "arrived" or "on_board".

export const OFF_DUTY = { duty: "off", stops: [] };

const DUTIES = { offline: "off", paused: "break", away: "away", hailed: "hailed", stalled: "stalled" };
const PROGRESS = ["offered", "accepted", "arrived", "on_board"];

/** The state `silent` hides all others, so the duty is then as it was `before`. */
export function shiftOf(record, before) {
  if (!record) return OFF_DUTY;
  const stops = record.plan.map((stop) => {
    const isIts = ({ order_id }) => order_id === stop.order_id;
    // While the service's database is away, the record has no jobs, and the last known ones stand.
    const known = record.jobs ? null : before.stops.find(isIts);
    const job = known?.job ?? record.jobs?.find(isIts) ?? { order_id: stop.order_id };
    const isOnBoard = !record.plan.some((each) => isIts(each) && each.kind === "pickup");
    return { ...stop, job, progress: isOnBoard ? "on_board" : (known?.progress ?? progressOf(job)) };
  });
  const isUnchanged = record.state === "silent" && !(before.duty === "off" && stops.length);
  return { duty: isUnchanged ? before.duty : (DUTIES[record.state] ?? "on"), stops };
}

const progressOf = (job) => (job.arrived_at ? "arrived" : job.accepted_at ? "accepted" : "offered");

export const endsJob = (tap) => ["dropped_off", "declined", "no_show"].includes(tap.type);

/** The shift after these taps. `before` is what was last shown. */
export function withTaps(shift, taps, before) {
  const after = { ...shift };
  for (const tap of taps) Object.assign(after, changeBy(tap, after, before));
  return after;
}

function changeBy(tap, { stops }, before) {
  const isIts = (stop) => stop.order_id === tap.order_id;
  const onBoard = stops.filter((stop) => stop.progress === "on_board");
  const advanced = (some, progress) =>
    some.map((stop) =>
      isIts(stop) && PROGRESS.indexOf(stop.progress) < PROGRESS.indexOf(progress) ? { ...stop, progress } : stop,
    );
  switch (tap.type) {
    case "online":
      return { duty: "on" };
    case "pause":
      return { duty: "break" };
    case "offline":
      return { duty: "off", stops: onBoard };
    case "hailed":
      return { duty: "hailed", stops: onBoard };
    case "accepted":
    case "arrived":
      return { stops: advanced(stops, tap.type) };
    case "picked_up": {
      // A late pickup wins back an order that was taken away, so its drop-off stays until the dispatcher has ruled.
      const all = stops.some(isIts) ? stops : [...before.stops.filter(isIts), ...stops];
      return { stops: advanced(all, "on_board").filter((stop) => !isIts(stop) || stop.kind === "dropoff") };
    }
    default:
      return { stops: stops.filter((stop) => !isIts(stop)) };
  }
}

/** Whether a stop can be made now: a drop-off cannot come before its pickup. */
export const isOpen = (stop) => stop.kind === "pickup" || stop.progress === "on_board";

/** An `online` replaces all of a shift's terms, so one that only ends a break must repeat them. */
export function termsOf({ seats, tags, end_time, dest_lat, dest_lon, min_share, cost_per_km, trips_left, plan }) {
  const pickups = plan.filter((stop) => stop.kind === "pickup").length;
  const max_trips = typeof trips_left === "number" ? trips_left + pickups : undefined;
  return { seats, tags, end_time, dest_lat, dest_lon, min_share, cost_per_km, max_trips };
}
