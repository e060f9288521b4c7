// The column beside the map of `hailgrid watch`: the workers, the latest decisions, and what was left out.

import { byId, element, setChildren, setText } from "./dom.js";
import { workerColour } from "./symbols.js";
import { timeOfDay, whole } from "./words.js";

export function showWorkers(workers) {
  const rows = workers.map(({ name, pid, colour, state, partitions, events_per_s: rate }) => {
    const swatch = element("i");
    swatch.style.background = workerColour(colour);
    const zones = partitions.length ? `zone${partitions.length > 1 ? "s" : ""} ${partitions.join(", ")}` : "no zones";
    const title = `${name}: pid ${pid}, ${whole(rate)} events/s, ${zones}`;
    return element(
      "li",
      { title },
      swatch,
      element("b", "", name),
      element("span", "", state === "ready" ? zones : state),
    );
  });
  setChildren(byId("workers"), ...(rows.length ? rows : [element("li", "", "None is running")]));
}

export function showDecisions(rows, { recent, outcomes }) {
  const { assigned = 0, ...lost } = outcomes;
  const lostCount = Object.values(lost).reduce((sum, count) => sum + count, 0);
  setText(byId("outcomes"), `${whole(assigned)} assigned · ${whole(lostCount)} lost`);
  rows.show(
    recent.map(({ id, time, status, detail }) => ({
      key: id,
      tone: status,
      parts: [element("i"), element("time", "", timeOfDay(time)), element("b", "", id), element("span", "", detail)],
    })),
  );
}

export function showSkipped(skipped) {
  const counts = Object.entries(skipped).map(([reason, count]) => `${whole(count)} ${reason}`);
  setText(byId("skipped"), counts.length ? `Not on the map: ${counts.join(", ")}.` : "");
}
