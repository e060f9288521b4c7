// Puts a driver's shift on the screen. A part is rebuilt only when it changes, so that focus and presses survive.

import { button, byId, element, setText } from "/map/dom.js";
import { roughly, when } from "/map/words.js";
import { currencyOf } from "../shared/amounts.js";
import { aboutStop, link, stopLine, titleOf, verbOf } from "./cards.js";
import { navigationUrl } from "./phone.js";
import { isOpen } from "./shift.js";
import { DUTIES } from "./words.js";

/** Buttons that have just changed ignore presses for this long, so that a double tap cannot take two steps. */
const STEADY_MS = 600;

/** The dispatcher takes a late drop-off for an hour. */
const LATE_FARE_S = 3300;

const built = new Map();

/** Returns whether the part was rebuilt. `from` is all that `build` depends on. */
function fill(id, from, build) {
  const key = JSON.stringify(from);
  if (built.get(id) === key) return false;
  built.set(id, key);
  byId(id).replaceChildren(...build());
  return true;
}

export const scrollToTop = () => document.querySelector("main").scrollTo(0, 0);

export function showDuty(duty) {
  Object.assign(byId("duty"), { hidden: false, className: `badge ${duty}` });
  setText(byId("duty"), DUTIES[duty].badge);
}

export function showWarnings(texts) {
  fill("warnings", texts, () => texts.map((text) => element("p", "warning", text)));
}

export function showNotices(notices, now, onDismiss, onFare) {
  const takesFare = ({ job }) => Boolean(job) && now - job.time < LATE_FARE_S;
  fill("notices", [notices, notices.map(takesFare)], () =>
    notices.map((notice) =>
      element(
        "div",
        "notice",
        element("p", "", notice.text),
        takesFare(notice) && button("Give the fare", () => onFare(notice)),
        button("OK", () => onDismiss(notice)),
      ),
    ),
  );
}

/** The main card of a driver with no stop. */
export function showFree(duty, record, breakUntil, now) {
  const isWaiting = duty === "on";
  const advice = isWaiting && record?.advice;
  const lines = [
    DUTIES[duty].text,
    duty === "break" && breakUntil && `It ends at ${when(breakUntil, now)}.`,
    isWaiting && record?.rank_place && `You are number ${record.rank_place} at ${record.rank}.`,
    advice && "The dispatcher expects more work in another place.",
  ].filter(Boolean);
  showCard("free", "", "", DUTIES[duty].title);
  fill("about", [lines, advice], () => [
    ...lines.map((line) => element("p", "soft", line)),
    ...(advice ? [element("div", "links", link("Navigate there", navigationUrl(advice)))] : []),
  ]);
}

export function showStop(stop, city, now) {
  const isOffer = stop.progress === "offered";
  const step = isOffer ? "New job" : stop.progress === "arrived" ? "Waiting for the rider" : verbOf(stop);
  showCard(isOffer ? "offer" : stop.kind, step, timeOf(stop, now), titleOf(stop));
  const currency = currencyOf(stop.job, city);
  fill("about", [stop, currency], () => aboutStop(stop, currency, now));
}

function timeOf({ progress, job, at, open_ended }, now) {
  if (progress === "arrived") return job.arrived_at ? roughly(now - job.arrived_at) : "";
  if (open_ended) return "";
  return at - now < 60 ? "Under a minute" : `In ${roughly(at - now)}`;
}

/** With `--accept-within`, the time that is left to answer an offer. */
export function showCountdown(stop, { accept_within_s: withinS }, now) {
  byId("countdown").hidden = !(withinS && stop?.progress === "offered" && stop.job.assigned_at);
  if (byId("countdown").hidden) return;
  const leftS = Math.max(Math.floor(stop.job.assigned_at + withinS - now), 0);
  byId("time-left").value = leftS / withinS;
  setText(byId("time-left-text"), leftS ? `${leftS} s to answer` : "The time to answer is up");
}

function showCard(kind, step, time, title) {
  byId("now").className = `card ${kind}`;
  setText(byId("step"), step);
  setText(byId("when"), time);
  setText(byId("title"), title);
}

/** With several jobs, all the stops. Those that can be made now can be chosen, out of turn too. */
export function showPlan(stops, shown, now, onChoose) {
  byId("plan").hidden = new Set(stops.map((stop) => stop.order_id)).size < 2;
  const focused = [...byId("stops").querySelectorAll("button")].indexOf(document.activeElement);
  const isRebuilt = fill("stops", [stops, stops.indexOf(shown)], () =>
    stops.map((stop) => {
      const line = isOpen(stop) ? button(null, () => onChoose(stop)) : element("div");
      line.append(...stopLine(stop, now));
      if (stop === shown) line.setAttribute("aria-current", "step");
      return element("li", stop.kind, line);
    }),
  );
  if (isRebuilt) byId("stops").querySelectorAll("button")[focused]?.focus();
}

let actions = [];
let steadying = null;

const press = (index) => steadying === null && actions[index]?.act();
byId("next").addEventListener("click", () => press(0));

/** Each action has a `label` and `act`. The first, which may be null, gets the large button. */
export function showActions(subject, offered) {
  actions = offered;
  const [next, ...others] = offered;
  const hadFocus = byId("actions").contains(document.activeElement);
  const labels = offered.map((action) => action?.label);
  if (!fill("others", [subject, labels], () => others.map(({ label }, i) => button(label, () => press(i + 1))))) return;
  byId("next").hidden = !next;
  setText(byId("next"), next?.label ?? "");
  if (hadFocus) (next ? byId("next") : byId("others").firstChild)?.focus();

  const setSteadying = (timer) => {
    steadying = timer;
    for (const each of byId("actions").querySelectorAll("button")) each.setAttribute("aria-disabled", timer !== null);
  };
  clearTimeout(steadying);
  setSteadying(setTimeout(() => setSteadying(null), STEADY_MS));
}
