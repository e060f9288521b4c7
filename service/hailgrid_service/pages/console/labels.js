// What the console calls orders, places and refusals.

import { spaced } from "/map/words.js";
import { degrees } from "../shared/amounts.js";

/** About 200 m. */
const NEAR_DEGREES = 0.002;
const OPEN_STATES = new Set(["booked", "waiting", "assigned", "on_board"]);

/** For the causes that the service gives only by name. */
const CAUSES = {
  no_seats: "the car has too few free seats",
  missing_tag: "the car lacks something that the order needs",
  barred: "this driver must not get this order",
  plan_full: "the driver has as many orders as it can hold",
  past_end_of_shift: "the ride would go past the end of the driver's shift",
  driver_away: "the driver has missed its offers, and is taken to be away",
  driver_paused: "the driver is on a break",
  on_board: "the rider is on board",
};
const FIELDS = {
  pickup_lat: "Pickup",
  dropoff_lat: "Drop-off",
  pickup_after: "Time",
  requires: "Needs",
  seats: "Seats",
};

export const isOpen = (order) => OPEN_STATES.has(order.state);

/** When the rider wants the car. */
export const wantedAt = (order) => Math.max(order.ordered_at ?? order.time, order.pickup_after ?? 0);

/** Another program may have given plain text. */
export const detailsOf = ({ details }) => (typeof details === "string" ? { note: details } : (details ?? {}));

export const nameOf = (order) => detailsOf(order).name || detailsOf(order).phone || order.order_id;

/** `end` is "pickup" or "dropoff". With no address, it is called after a named place nearby, or by its degrees. */
export function placeOf(order, end, landmarks) {
  if (end === "dropoff" && order.open_ended) return "As directed";
  const [lat, lon, address] = [order[`${end}_lat`], order[`${end}_lon`], detailsOf(order)[`${end}_address`]];
  if (address || lat === null || lon === null) return address || "Unknown";
  const squeeze = Math.cos((lat * Math.PI) / 180);
  let [name, least] = [degrees(lat, lon), NEAR_DEGREES];
  for (const place of landmarks) {
    const apart = Math.hypot(place.lat - lat, (place.lon - lon) * squeeze);
    if (apart < least) [name, least] = [`Near ${place.name}`, apart];
  }
  return name;
}

/** An order's state, or what is wrong with it, in a word that is also the name of its colour. */
export function toneOf(order) {
  if (order.state === "assigned" && order.overdue) return "overdue";
  return order.at_risk && isOpen(order) ? "at_risk" : order.state;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Why the service refused, as a sentence. */
export function causeOf({ code, field, message }) {
  const text = CAUSES[code] ?? (field ? message.replace(`${field}: `, "") : message).replace(/\.$/, "");
  const named = text === "the rules do not allow it" ? `${text} (${spaced(code)})` : text;
  return `${field in FIELDS ? `${FIELDS[field]}: ${named}` : capital(named)}.`;
}

/** Whether an order has some text in its ids or details. A phone number may be spaced in any way. */
export function matcher(text) {
  const wanted = text.trim().toLowerCase();
  const digits = /^[\d\s()+.-]+$/.test(wanted) ? wanted.replace(/\D/g, "") : "";
  return (order) => {
    const details = detailsOf(order);
    const texts = [order.order_id, order.driver_id, ...Object.values(details)];
    const hasDigits = digits && details.phone?.replace(/\D/g, "").includes(digits);
    return hasDigits || texts.some((each) => each?.toLowerCase().includes(wanted));
  };
}
