// The rider's page. It asks for its ride every few seconds, until the ride has ended.

import { TILES } from "/map/basemap.js";
import { byId, element, setChildren, setText } from "/map/dom.js";
import { timeOfDay } from "/map/words.js";
import { Api } from "../shared/api.js";
import { Picture } from "./picture.js";
import { describe, ENDINGS } from "./words.js";

const PERIOD_MS = 3000;
/** Little changes while a ride is booked. After an ending, a driver's late report can still undo it. */
const SLOW_PERIOD_MS = 20000;
const ASKS_AFTER_THE_END = 15;

const api = new Api(null);
const path = `/v1/tracking/${location.pathname.split("/").filter(Boolean).at(-1)}`;
const picture = new Picture();
let shownAt = null;
let asksLeft = ASKS_AFTER_THE_END;
let timer = null;
let needsStreets = !TILES;

function show({ title, text, step, facts = [] }) {
  setText(byId("title"), title);
  setText(byId("text"), text);
  document.title = title;
  byId("map").hidden = byId("steps").hidden = step === undefined;
  for (const [index, item] of [...byId("steps").children].entries()) {
    item.classList.toggle("reached", index <= step);
    item.setAttribute("aria-current", index === step ? "step" : "false");
  }
  const pairs = facts.map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value)));
  setChildren(byId("facts"), ...pairs);
}

function warn(text) {
  byId("warning").hidden = !text;
  setText(byId("warning"), text);
}

async function showStreets() {
  needsStreets = false;
  try {
    picture.showStreets(await api.get(`${path}/streets`));
  } catch {
    needsStreets = true;
  }
}

/** Returns how long to wait before asking again, or null if there is no more to learn. */
async function refresh() {
  try {
    const ride = await api.get(path);
    warn("");
    show(describe(ride));
    shownAt = ride.time;
    picture.show(ride);
    if (needsStreets) showStreets();
    return ride.state === "booked" ? SLOW_PERIOD_MS : PERIOD_MS;
  } catch (error) {
    if (error.status === undefined) throw error;
    if (error.code in ENDINGS) {
      warn("");
      show(ENDINGS[error.code]);
      shownAt = null;
      return asksLeft-- > 0 ? SLOW_PERIOD_MS : null;
    }
    warn(shownAt ? `No connection. This is how it stood at ${timeOfDay(shownAt)}.` : "No connection. Trying again.");
    return PERIOD_MS;
  }
}

async function poll() {
  const waitMs = document.hidden ? null : await refresh();
  clearTimeout(timer);
  if (waitMs !== null) timer = setTimeout(poll, waitMs);
}

document.addEventListener("visibilitychange", poll);
poll();
