// The page of `hailgrid watch`: the live map, with charts of the cluster beside it.

import { Charts } from "./charts.js";
import { byId, setText } from "./dom.js";
import { keepHeader } from "./header.js";
import { LiveMap } from "./live.js";
import { showDecisions, showSkipped, showWorkers } from "./panels.js";
import { Rows } from "./rows.js";
import { StoryPanel } from "./story.js";

async function ask(name, query) {
  const response = await fetch(`${name}?${query}`, { signal: AbortSignal.timeout(15000) });
  if (!response.ok) throw new Error(`${name}: ${response.status}`);
  return response.json();
}

export const map = new LiveMap(byId("map"), ask);
export const { view } = map;
const panel = new StoryPanel(map);
const charts = new Charts(byId("charts"));
const open = (...things) => panel.open(...things).catch(() => null);
const decisions = new Rows(byId("feed"), ({ key }) => open({ kind: "order", id: key }));

keepHeader(map);
map.on("tap", ({ thing }) => (thing ? open(thing) : panel.close()));
map.on("frame", (frame) => {
  setText(byId("about"), `${frame.cluster} · policy ${frame.policy}`);
  charts.update(frame.samples);
  showWorkers(frame.workers);
  showDecisions(decisions, frame);
  showSkipped(frame.skipped);
});

const search = byId("search").elements[0];
search.addEventListener("input", () => search.setCustomValidity(""));
byId("search").addEventListener("submit", async (event) => {
  event.preventDefault();
  const ids = [...new Set([search.value, search.value.trim()])];
  const found = await open(...ids.flatMap((id) => ["order", "driver"].map((kind) => ({ kind, id }))));
  if (found) return;
  search.setCustomValidity(found === null ? "The server does not answer" : "No driver or recent order has this id");
  search.reportValidity();
  search.addEventListener("keydown", () => search.setCustomValidity(""), { once: true });
});
document.addEventListener("keydown", (event) => event.key === "Escape" && panel.close());

map.start();
