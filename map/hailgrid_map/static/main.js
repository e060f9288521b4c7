// Asks the server for a frame twice a second, and draws at the screen's own rate.

import { Charts } from "./charts.js";
import { byId, fetchJson, freshContext } from "./dom.js";
import { Ground } from "./ground.js";
import * as panels from "./panels.js";
import { Traffic } from "./traffic.js";
import { View } from "./view.js";

const PERIOD_MS = 500;
const ZONES_EVERY_MS = 1500;
/** For this long after a scene begins, the view is fitted afresh to each frame. */
const ARRIVING_MS = 3000;

const canvas = byId("traffic");
export const view = new View(canvas, (left, top) => select(traffic.pick(left, top)));
const ground = new Ground(byId("ground"), view);
const charts = new Charts(byId("charts"));
export let traffic = new Traffic(view);
let shown = {};
let selections = 0;

/** Open the panel of the order that a query names, or close it. Returns the order. */
async function select(query) {
  const mine = ++selections;
  const order = query && (await fetchJson(`order?${new URLSearchParams(query)}`).catch(() => null));
  if (mine === selections) panels.showOrder((traffic.selected = order));
  return order;
}

async function refreshSelected() {
  const before = traffic.selected;
  const order = before && (await fetchJson(`order?number=${before.number}`));
  if (order && traffic.selected === before) panels.showOrder((traffic.selected = order));
}

function beginScene(frame) {
  [traffic, view.anchor, view.following] = [new Traffic(view), null, true];
  Object.assign(ground, { zones: [], mesh: [], slow: [], stale: true });
  shown = { ...shown, run: frame.run, ground: null, zonesAt: -Infinity };
  select(null);
}

async function show(frame) {
  const now = performance.now();
  if (frame.run !== shown.run) beginScene(frame);
  const rows = frame.orders.length ? frame.orders : frame.cars;
  if (!view.anchor && rows.length) {
    const [lats, lons] = [1, 2].map((column) => Int32Array.from(rows.filter((_, i) => i % 5 === column)).sort());
    view.anchorAt(lats[lats.length >> 1], lons[lons.length >> 1]);
    shown.anchoredAt = now;
  }
  if (view.anchor) {
    traffic.update(frame, now, PERIOD_MS);
    if (view.following) view.fit(traffic.points, now - shown.anchoredAt < ARRIVING_MS);
  }
  ground.setOwners(frame.workers);
  charts.update(frame.samples);
  panels.showHeader(frame);
  panels.showWorkers(frame.workers);
  panels.showFeed(frame, select);
  panels.showLegend(traffic);
  byId("slow").hidden = !ground.slow.length;
  panels.showNotice(frame.problem ?? (view.anchor ? null : "Waiting for cars and orders"));

  if (frame.ground !== shown.ground && now - shown.zonesAt > ZONES_EVERY_MS) {
    Object.assign(ground, await fetchJson("zones"), { stale: true });
    [shown.ground, shown.zonesAt] = [frame.ground, now];
  }
  if (frame.roads !== shown.roads) {
    Object.assign(ground, { streets: await fetchJson("streets"), stale: true });
    shown.roads = frame.roads;
  }
  await refreshSelected();
}

async function poll() {
  const began = performance.now();
  try {
    if (!document.hidden) await show(await fetchJson("frame"));
  } catch (error) {
    console.warn(error);
    panels.showMode("offline", "Stopped");
    panels.showNotice("The map's server has stopped. This is the last that it showed.");
  }
  setTimeout(poll, Math.max(PERIOD_MS - (performance.now() - began), 100));
}

function draw(now) {
  requestAnimationFrame(draw);
  ground.refresh(now);
  const context = freshContext(canvas, view.width, view.height);
  byId("scale").hidden = !view.anchor;
  if (!view.anchor) return;
  traffic.draw(context, now);
  ground.drawLabels(context);
  panels.showScale(view.scale);
}

const search = byId("search").elements[0];
search.addEventListener("input", () => search.setCustomValidity(""));
byId("search").addEventListener("submit", async (event) => {
  event.preventDefault();
  const order = (await select({ id: search.value })) ?? (await select({ id: search.value.trim() }));
  const pickup = order?.ends[0];
  if (pickup && view.anchor) view.centreOn(view.east(pickup[1]), view.south(pickup[0]));
  search.setCustomValidity(order ? "" : "No recent order has this id");
  search.reportValidity();
});
byId("zoom-in").addEventListener("click", () => view.zoom(1.6));
byId("zoom-out").addEventListener("click", () => view.zoom(1 / 1.6));
byId("fit").addEventListener("click", () => view.fit(traffic.points, true));
byId("order-close").addEventListener("click", () => select(null));
document.addEventListener("keydown", (event) => event.key === "Escape" && select(null));

poll();
requestAnimationFrame(draw);
