// The text around the map.

import { byId, element, freshContext, moment, whole } from "./dom.js";
import { CARS, ORDERS, paint, workerColour } from "./symbols.js";

export function showNotice(text) {
  byId("notice").hidden = !text;
  byId("notice").textContent = text ?? "";
}

export function showMode(kind, text) {
  Object.assign(byId("mode"), { className: `badge ${kind}`, textContent: text });
}

export function showHeader(frame) {
  const replay = frame.speedup ? `Replay ×${frame.speedup}` : "Replay";
  showMode(frame.mode, { live: "Live", replay, finished: "Replay finished" }[frame.mode]);
  byId("about").textContent = `${frame.cluster} · policy ${frame.policy}`;
  byId("clock").textContent = `${moment(frame.clock)} UTC`;
  const skipped = Object.entries(frame.skipped).map(([reason, count]) => `${whole(count)} ${reason}`);
  byId("skipped").textContent = skipped.length ? `Not on the map: ${skipped.join(", ")}.` : "";
}

export function showWorkers(workers) {
  const rows = workers.map(({ name, pid, colour, state, partitions, events_per_s: rate }) => {
    const swatch = element("i");
    swatch.style.background = workerColour(colour);
    const zones = partitions.length ? `zone${partitions.length > 1 ? "s" : ""} ${partitions.join(", ")}` : "no zones";
    const row = element("li", state, swatch, element("b", "", name), element("span", "", state === "ready" ? zones : state));
    row.title = `${name}: pid ${pid}, ${whole(rate)} events/s, ${zones}`;
    return row;
  });
  byId("workers").replaceChildren(...(rows.length ? rows : [element("li", "gone", "None is running")]));
}

/** The list holds still under the pointer or the keyboard's focus, so that a row can be chosen. */
export function showFeed({ recent, outcomes }, onChoose) {
  const { assigned = 0, ...lost } = outcomes;
  const lostCount = Object.values(lost).reduce((sum, count) => sum + count, 0);
  byId("outcomes").textContent = `${whole(assigned)} assigned · ${whole(lostCount)} lost`;
  if (byId("feed").matches(":hover, :has(:focus-visible)")) return;
  byId("feed").replaceChildren(
    ...recent.map(({ number, id, status, detail }) => {
      const row = element("button", status, element("i"), element("span", "", id), element("span", "", detail));
      row.addEventListener("click", () => onChoose({ number }));
      return row;
    }),
  );
}

const legend = [...CARS, ...ORDERS].map((symbol) => {
  const [canvas, count] = [element("canvas"), element("b")];
  const context = freshContext(canvas, 14, 14);
  symbol.shape(context, 7, 7, symbol.size * (symbol.line ? 2.7 : 3.6));
  paint(context, symbol);
  const row = byId("legend").appendChild(element("div", "", canvas, symbol.name, count));
  row.hidden = Boolean(symbol.rare);
  return { row, count };
});

export function showLegend({ carsByKind, ordersByKind }) {
  [...carsByKind, ...ordersByKind].forEach(({ length }, index) => {
    legend[index].count.textContent = whole(length);
    if (length) legend[index].row.hidden = false;
  });
}

export function showScale(pixelsPerMetre) {
  const power = 10 ** Math.floor(Math.log10(60 / pixelsPerMetre));
  const metres = [1, 2, 5, 10].find((step) => step * power * pixelsPerMetre >= 60) * power;
  const text = metres >= 1000 ? `${whole(metres / 1000)} km` : `${metres} m`;
  if (byId("scale").textContent !== text) byId("scale").textContent = text;
  byId("scale").style.width = `${Math.round(metres * pixelsPerMetre)}px`;
}

let shownOrder = "";

export function showOrder(order) {
  byId("order").hidden = !order;
  if (!order || JSON.stringify(order) === shownOrder) return; // Rebuilding it would undo a selection of its text.
  shownOrder = JSON.stringify(order);
  byId("order-id").textContent = `Order ${order.id}`;
  Object.assign(byId("order-status"), { className: `badge ${order.status}`, textContent: order.status });
  byId("order-history").replaceChildren(
    ...order.history.map(([time, text]) => element("li", "", element("time", "", moment(time).slice(11)), text)),
  );
  byId("order-why").replaceChildren(...order.why.map((sentence) => element("p", "", sentence)));
}
