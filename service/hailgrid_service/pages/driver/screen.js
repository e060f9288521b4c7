// Puts a driver's shift on the screen. A part is rebuilt only when it changes, so that focus and presses survive.

import { button, byId, element, setText } from "/map/dom.js";
import { roughly, when } from "/map/words.js";
import { aboutStop, link, stopLine, titleOf, verbOf } from "./cards.js";
import { navigationUrl } from "./phone.js";
import { isOpen } from "./shift.js";
import { DUTIES } from "./words.js";

/** Buttons that have just changed ignore presses for this long, so that a double tap cannot take two steps. */
const STEADY_MS = 600;

const built = new Map();

/** Returns whether the part was rebuilt. `from` is all that `build` depends on. */
function fill(id, from, build) {
  const key = JSON.stringify(from);
  if (built.get(id) === key) return false;
  built.set(id, key);
  byId(id).replaceChildren(...build());
  return true;
}

export function showDuty(duty) {
  Object.assign(byId("duty"), { hidden: false, className: `badge ${duty}` });
  setText(byId("duty"), DUTIES[duty].badge);
}

export function showWarnings(texts) {
  fill("warnings", texts, () => texts.map((text) => element("p", "warning", text)));
}

export function showNotices(notices, onDismiss, onFare) {
  fill("notices", notices, () =>
    notices.map((notice) =>
      element(
        "div",
        "notice",
        element("p", "", notice.text),
        notice.job && button("Give the fare", () => onFare(notice)),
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
  showCard(isOffer ? "offer" : stop.kind, step, timeOf(stop, city, now), titleOf(stop));
  fill("about", [stop, city.currency], () => aboutStop(stop, city.currency, now));
}

function timeOf({ progress, job, at, open_ended }, city, now) {
  if (progress === "arrived") return job.arrived_at ? roughly(now - job.arrived_at) : "";
  const drive = open_ended ? "" : at - now < 60 ? "now" : `in ${roughly(at - now)}`;
  if (progress !== "offered") return drive;
  if (!city.accept_within_s || !job.assigned_at) return `Pickup ${drive}`;
  const leftS = Math.ceil(job.assigned_at + city.accept_within_s - now);
  return leftS > 0 ? `Pickup ${drive} · ${leftS} s to answer` : "The time to answer is up";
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
