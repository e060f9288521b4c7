// How an order or a driver reads in a list.

import { element } from "/map/dom.js";
import { roughly, spaced, when } from "/map/words.js";
import { capital, nameOf, placeOf, toneOf, wantedAt } from "./labels.js";

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

/** The first so many of some items in an order, without sorting all of them. */
export function firstOf(items, count, compare) {
  const first = [];
  for (const item of items) {
    let place = first.length;
    if (place === count && compare(item, first[place - 1]) >= 0) continue;
    for (let low = 0; low < place; ) {
      const middle = (low + place) >> 1;
      if (compare(item, first[middle]) < 0) place = middle;
      else low = middle + 1;
    }
    first.splice(place, 0, item);
    if (first.length > count) first.pop();
  }
  return first;
}

/** A row for `Rows`, of two lines: a `title` and a `state`, over a `text` and an `aside`. */
function line(thing, tone, { title, state, text, aside }) {
  const parts = [
    element("b", "", title),
    element("em", "", state),
    element("span", "", text),
    element("span", "", aside),
  ];
  return { key: `${thing.kind} ${thing.id}`, thing, tone, parts };
}

/** `words` may replace those of `line`. */
export function orderLine(order, { now, landmarks }, words) {
  return line({ kind: "order", id: order.order_id }, toneOf(order), {
    title: nameOf(order),
    state: stateOfOrder(order, now),
    text: `${placeOf(order, "pickup", landmarks)} → ${placeOf(order, "dropoff", landmarks)}`,
    aside: order.driver_id ?? (order.reserved_for ? `for ${order.reserved_for}` : ""),
    ...words,
  });
}

function stateOfOrder(order, now) {
  const wanted = wantedAt(order);
  switch (order.state) {
    case "booked":
      return when(wanted, now);
    case "waiting":
      return wanted > now + 1 ? `Seeking a car for ${when(wanted, now)}` : `Waiting ${roughly(now - wanted)}`;
    case "assigned":
      if (order.arrived_at) return "Car at the pickup";
      if (order.overdue) return "Pickup overdue";
      return order.pickup_at > now ? `Pickup in ${roughly(order.pickup_at - now)}` : "Pickup due";
    case "on_board":
      return order.open_ended ? "On board" : `On board until ${when(order.dropoff_at, now)}`;
    default:
      return `${capital(order.state)} · ${when(wanted, now)}`;
  }
}

export function driverLine(driver, board, words) {
  const [stop] = driver.plan;
  const order = stop && board.orders.get(stop.order_id);
  const job = stop && `${stop.kind === "pickup" ? "Fetches" : "Has"} ${order ? nameOf(order) : stop.order_id}`;
  const wait = driver.idle_since ? `Free for ${roughly(board.now - driver.idle_since)}` : "";
  return line({ kind: "driver", id: driver.driver_id }, driver.state, {
    title: driver.driver_id,
    state: capital(spaced(driver.state)),
    text: job ?? [wait, driver.rank && `at ${driver.rank}`].filter(Boolean).join(" "),
    aside: [`${driver.seats} seats`, ...(driver.tags ?? [])].join(", "),
    ...words,
  });
}
