// What a person should look at, the most pressing first.

import { roughly, spaced, when } from "/map/words.js";
import { capital, wantedAt } from "./labels.js";
import { driverLine, firstOf, orderLine } from "./lines.js";

const LONG_WAIT_S = 120;
const LOST_SHOWN_S = 900;
const MAX_SHOWN = 30;

/** Each says whether it `holds` of an order or a driver, and what to `say` then. */
const CONCERNS = [
  {
    kind: "order",
    holds: (order) => order.state === "assigned" && order.overdue,
    say: () => "Pickup overdue",
  },
  {
    kind: "driver",
    holds: (driver) => driver.state === "silent" && driver.plan.length,
    say: () => "Silent, with a job",
  },
  {
    kind: "order",
    holds: (order) => order.at_risk && ["booked", "waiting"].includes(order.state),
    say: (order, now) => `No car for ${when(wantedAt(order), now)}`,
  },
  {
    kind: "order",
    holds: (order, now) => order.state === "waiting" && now - wantedAt(order) > LONG_WAIT_S,
    say: (order, now) => `No car after ${roughly(now - wantedAt(order))}`,
  },
  {
    kind: "order",
    holds: (order, now, seen) =>
      ["expired", "rejected"].includes(order.state) && now - order.time < LOST_SHOWN_S && !seen.has(order.order_id),
    say: (order) => capital(order.state === "expired" ? "expired, with no car" : spaced(order.reason ?? "rejected")),
  },
  {
    kind: "driver",
    holds: (driver) => ["stalled", "away"].includes(driver.state),
    say: (driver) => (driver.state === "away" ? "Misses its offers" : "Was not moving"),
  },
];

/** The `count` of all, and the first `rows`. An order that was lost drops out once its id is among those `seen`. */
export function attention(board, seen) {
  const { now } = board;
  const found = [];
  for (const [kind, all] of Object.entries({ order: board.orders, driver: board.drivers })) {
    const concerns = CONCERNS.filter((concern) => concern.kind === kind);
    for (const item of all.values()) {
      const concern = concerns.find(({ holds }) => holds(item, now, seen));
      if (concern) found.push({ item, concern, rank: CONCERNS.indexOf(concern), since: wantedAt(item) });
    }
  }
  const first = firstOf(found, MAX_SHOWN, (one, other) => one.rank - other.rank || one.since - other.since);
  const rows = first.map(({ item, concern }) => {
    const words = { state: concern.say(item, now) };
    return concern.kind === "order" ? orderLine(item, board, words) : driverLine(item, board, words);
  });
  return { count: found.length, rows };
}
