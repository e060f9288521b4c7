// Tiles, streets and zones. They are slow to draw, so while the view moves the last picture is mostly only shifted.

import { freshContext } from "./dom.js";
import { NO_WORKER, SLOW, workerColour } from "./symbols.js";
import { Tiles } from "./tiles.js";

const SETTLE_MS = 120;
/** While the view moves, the ground is drawn again after this many times as long as it last took. */
const REST_TIMES = 30;
const MAX_LABELS = 64;
const SQUARE_M = 250;

export class Ground {
  streets = [];
  zones = [];
  /** The grid's cells, drawn where there are no streets. */
  mesh = [];
  /** Squares where traffic is slow: a place, and how many times slower than the city's usual. */
  slow = [];
  /** Each zone's worker. */
  owners = new Map();
  /** Named places, each with a `name` and a `place`. */
  landmarks = [];
  stale = true;
  #tiles;
  #drawn = null;
  #seen = { key: "", at: 0 };

  /** The canvas needs `transform-origin: 0 0`. Without `workers`, only a zone that has no worker is marked. */
  constructor(canvas, view, { dark = true, workers = true } = {}) {
    Object.assign(this, { canvas, view, dark, workers });
    this.#tiles = new Tiles(view, () => {
      this.stale = true;
    });
  }

  setOwners(workers) {
    const owners = new Map(workers.flatMap((worker) => worker.partitions.map((zone) => [zone, worker])));
    const key = (map) => [...map].map(([zone, worker]) => `${zone}:${worker.colour}`).join();
    this.stale ||= key(owners) !== key(this.owners);
    this.owners = owners;
  }

  /** Call it for each frame of the screen. */
  refresh(now) {
    const { x, y, scale, width, height } = this.view;
    const key = [x, y, scale, width, height].join();
    if (key !== this.#seen.key) this.#seen = { key, at: now };
    const drawn = this.#drawn;
    if (drawn?.key === key && !this.stale) return;
    if (drawn && (now - this.#seen.at < SETTLE_MS || drawn.key === key) && now < drawn.restsUntil) {
      const left = this.view.left(drawn.x - drawn.width / 2 / drawn.scale);
      const top = this.view.top(drawn.y - drawn.height / 2 / drawn.scale);
      this.canvas.style.transform = `translate(${left}px, ${top}px) scale(${scale / drawn.scale})`;
      return;
    }
    this.canvas.style.transform = "";
    const began = performance.now();
    this.#draw(freshContext(this.canvas, width, height));
    const restMs = Math.max(REST_TIMES * (performance.now() - began), 3 * SETTLE_MS);
    [this.#drawn, this.stale] = [{ key, x, y, scale, width, height, restsUntil: now + restMs }, false];
  }

  get #marked() {
    return this.workers ? this.zones : this.zones.filter(({ zone }) => !this.owners.has(zone));
  }

  #draw(context) {
    const hasTiles = this.#tiles.draw(context, this.dark);
    for (const zone of this.#marked) this.#fill(context, zone, this.#outline(zone));
    this.#drawSlow(context);
    if (!hasTiles) this.#drawStreets(context);
    this.#drawLandmarks(context);
  }

  #drawLandmarks(context) {
    Object.assign(context, {
      font: "600 11px Inter, system-ui, sans-serif",
      textAlign: "center",
      fillStyle: "#8fd3ff",
    });
    const seen = this.landmarks
      .map(({ name, place }) => [name, ...this.view.pixel(...place)])
      .filter(([, left, top]) => left > 0 && top > 0 && left < this.view.width && top < this.view.height);
    for (const [name, left, top] of seen) {
      context.fillRect(left - 3, top - 3, 6, 6);
      if (seen.length <= MAX_LABELS) context.fillText(name, left, top - 9);
    }
  }

  #drawStreets(context) {
    const scale = this.view.pixelsPerMetre;
    const widthOfStreet = Math.min(Math.max(scale * 9, 0.6), 5);
    if (this.streets.length) this.#drawLines(context, this.streets, Math.min(0.2 + scale / 2, 0.3), widthOfStreet);
    else this.#drawLines(context, this.mesh, 0.09, 1);
  }

  /** Zones' numbers go on the moving layer, above the cars. */
  drawLabels(context) {
    if (this.zones.length > MAX_LABELS) return;
    Object.assign(context, { font: "600 11px Inter, system-ui, sans-serif", textAlign: "center", lineWidth: 1.2 });
    for (const { zone, label_at: place } of this.#marked) {
      const [left, top] = this.view.pixel(...place);
      const text = this.owners.has(zone) ? `Zone ${zone}` : `Zone ${zone}: no worker`;
      const width = context.measureText(text).width + 16;
      context.beginPath();
      context.roundRect(left - width / 2, top - 10, width, 20, 10);
      [context.fillStyle, context.strokeStyle] = ["#0b111ce6", this.#colour(zone)];
      context.fill();
      context.stroke();
      context.fillStyle = "#e8edf5";
      context.fillText(text, left, top + 4);
    }
  }

  #colour(zone) {
    return this.owners.has(zone) ? workerColour(this.owners.get(zone).colour) : NO_WORKER;
  }

  #outline({ rings }) {
    const path = new Path2D();
    for (const ring of rings) {
      path.moveTo(...this.view.pixel(ring[0], ring[1]));
      for (let i = 2; i < ring.length; i += 2) path.lineTo(...this.view.pixel(ring[i], ring[i + 1]));
      path.closePath();
    }
    return path;
  }

  /** The border is clipped to the zone's own side, so that neighbours both show their colour. */
  #fill(context, { zone }, outline) {
    context.save();
    context.clip(outline, "evenodd");
    context.fillStyle = context.strokeStyle = this.#colour(zone);
    context.lineJoin = "round";
    context.globalAlpha = this.owners.has(zone) ? 0.17 : 0.07;
    context.fill(outline, "evenodd");
    for (const [width, alpha] of [
      [12, 0.08],
      [2.4, 0.75],
    ]) {
      [context.lineWidth, context.globalAlpha] = [width, alpha];
      context.stroke(outline);
    }
    context.restore();
  }

  #drawSlow(context) {
    const side = SQUARE_M * this.view.pixelsPerMetre;
    context.fillStyle = SLOW.colour;
    for (const [lat, lon, factor] of this.slow) {
      const [left, top] = this.view.pixel(lat, lon);
      context.globalAlpha = Math.min(0.7 * Math.log(factor), 0.55);
      context.fillRect(left - side / 2, top - side / 2, side, side);
    }
    context.globalAlpha = 1;
  }

  #drawLines(context, ends, globalAlpha, lineWidth) {
    const { view } = this;
    Object.assign(context, { strokeStyle: "#aebfdd", globalAlpha, lineWidth });
    context.beginPath();
    for (let i = 0; i < ends.length; i += 4) {
      const [left, top] = view.pixel(ends[i], ends[i + 1]);
      const [toLeft, toTop] = view.pixel(ends[i + 2], ends[i + 3]);
      if (Math.max(left, toLeft) < 0 || Math.min(left, toLeft) > view.width) continue;
      if (Math.max(top, toTop) < 0 || Math.min(top, toTop) > view.height) continue;
      context.moveTo(left, top);
      context.lineTo(toLeft, toTop);
    }
    context.stroke();
    context.globalAlpha = 1;
  }
}
