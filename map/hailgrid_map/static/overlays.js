// What lies over the map: the legend, the scale, the zoom buttons and a notice.

import { button, element, freshContext, setText } from "./dom.js";
import { ZOOM_STEP } from "./gestures.js";
import { CARS, ORDERS, paint, SLOW } from "./symbols.js";
import { TILE_CREDIT } from "./tiles.js";
import { whole } from "./words.js";

const SCALE_PIXELS = 60;

export class Overlays {
  #entries = [...CARS, ...ORDERS, SLOW].map(legendEntry);
  #scale = element("div", { id: "scale" });
  #notice = element("p", { id: "notice", role: "status" });

  constructor(host, view, onFit) {
    const rows = this.#entries.map(({ row }) => row);
    const legend = element("details", { id: "legend", className: "card" }, element("summary", "", "Legend"), ...rows);
    legend.open = window.innerWidth > 800;
    const zoom = (text, ariaLabel, factor) =>
      Object.assign(
        button(text, () => view.zoom(factor)),
        { ariaLabel },
      );
    const fit = Object.assign(button("Fit", onFit), { id: "fit" });
    const buttons = [zoom("+", "Zoom in", ZOOM_STEP), zoom("−", "Zoom out", 1 / ZOOM_STEP), fit];
    host.append(
      this.#notice,
      element("div", { id: "zoom", className: "card" }, ...buttons),
      legend,
      element("div", { id: "corner" }, this.#scale, element("p", { id: "credit" }, TILE_CREDIT)),
    );
  }

  showNotice(text) {
    setText(this.#notice, text ?? "");
  }

  /** A rare symbol is listed once there has been one. */
  showLegend({ carsByKind, ordersByKind }, slow) {
    [...carsByKind, ...ordersByKind, slow].forEach(({ length }, index) => {
      setText(this.#entries[index].count, whole(length));
      if (length) this.#entries[index].row.hidden = false;
    });
  }

  showScale(pixelsPerMetre) {
    const power = 10 ** Math.floor(Math.log10(SCALE_PIXELS / pixelsPerMetre));
    const metres = [1, 2, 5, 10].find((step) => step * power * pixelsPerMetre >= SCALE_PIXELS) * power;
    setText(this.#scale, metres >= 1000 ? `${whole(metres / 1000)} km` : `${metres} m`);
    this.#scale.style.width = `${Math.round(metres * pixelsPerMetre)}px`;
  }
}

function legendEntry(symbol) {
  const [canvas, count] = [element("canvas"), element("b")];
  const context = freshContext(canvas, 14, 14);
  symbol.shape(context, 7, 7, symbol.size * (symbol.line ? 2.5 : 3.6));
  paint(context, symbol);
  return { row: element("div", { hidden: Boolean(symbol.rare) }, canvas, symbol.name, count), count };
}
