// The parts of the screen that describe a stop. Riders' text only ever becomes text nodes.

import { element } from "/map/dom.js";
import { roughly, when } from "/map/words.js";
import { degrees, kilometres, money } from "../shared/amounts.js";
import { navigationUrl } from "./phone.js";
import { counted, riderOf } from "./words.js";

const SHOWN_APART = ["name", "phone", "note", "pickup_address", "dropoff_address"];

export const verbOf = (stop) => (stop.kind === "pickup" ? "Pick up" : "Drop off");

function placeOf(job, kind, point = { lat: job[`${kind}_lat`], lon: job[`${kind}_lon`] }) {
  if (kind === "dropoff" && job.open_ended) return "Where the rider says";
  return job.details?.[`${kind}_address`] || (point.lat === undefined ? "" : degrees(point.lat, point.lon));
}

export const titleOf = (stop) => placeOf(stop.job, stop.kind, stop);

export function link(label, href) {
  return element("a", { className: "button", href, target: href.startsWith("https:") ? "_blank" : "" }, label);
}

/** Text in any script, which cannot turn the text around it. */
const typed = (text) => element("bdi", "", String(text));

export function aboutStop(stop, currency, now) {
  const { job } = stop;
  const details = typeof job.details === "string" ? { note: job.details } : (job.details ?? {});
  const facts = [
    ["Rider", details.name],
    ["Phone", details.phone],
    ["Booked for", stop.kind === "pickup" && job.pickup_after && when(job.pickup_after, now)],
    ["Going to", stop.kind === "pickup" && placeOf(job, "dropoff")],
    ["On the way", stop.kind === "pickup" && job.via?.length && counted(job.via.length, "stop")],
    ["Price", job.open_ended ? "By the meter" : typeof job.price === "number" && money(job.price, currency)],
    ["Ride", !job.open_ended && job.distance_m && kilometres(job.distance_m)],
    ["Seats", job.seats > 1 && job.seats],
    ["Needs", job.requires?.join(", ")],
    ...Object.entries(details).filter(([name]) => !SHOWN_APART.includes(name)),
    ["Order", !details.name && job.order_id],
  ];
  const rows = facts
    .filter(([, value]) => value)
    .flatMap(([name, value]) => [element("dt", "", typed(name.replaceAll("_", " "))), element("dd", "", typed(value))]);
  return [
    details.note && element("p", "note", typed(details.note)),
    element("dl", "", ...rows),
    stop.progress !== "offered" && element("div", "links", ...linksOf(stop)),
  ].filter(Boolean);
}

function linksOf(stop) {
  const links = (stop.via ?? []).map((place, index) =>
    link(
      `Navigate to stop ${index + 1}${place.wait_s ? `, and wait ${roughly(place.wait_s)}` : ""}`,
      navigationUrl(place),
    ),
  );
  if (!stop.open_ended) links.push(link(links.length ? "Navigate to the end" : "Navigate", navigationUrl(stop)));
  // Whatever follows the number, such as an extension or a remark, is not dialled.
  const number = /\+?\d[\d\s()./-]*/.exec(stop.job.details?.phone ?? "")?.[0].replace(/[^+\d]/g, "");
  return number ? [...links, link("Call", `tel:${number}`)] : links;
}

/** A line of the list of stops. */
export const stopLine = (stop, now) => [
  element("b", "", `${verbOf(stop)} `, typed(riderOf(stop.job))),
  element("time", "", stop.open_ended ? "" : when(stop.at, now)),
  element("span", "soft", typed(titleOf(stop))),
];
