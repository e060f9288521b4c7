// The live map, for `hailgrid watch` and for the console. It asks for a frame twice a second, and draws at the
// screen's own rate.

import { element, freshContext } from "./dom.js";
import { steer } from "./gestures.js";
import { Ground } from "./ground.js";
import { Overlays } from "./overlays.js";
import { Traffic } from "./traffic.js";
import { pointOf, View } from "./view.js";

const PERIOD_MS = 500;
const ZONES_EVERY_MS = 1500;
/** For this long after the first cars or orders come, the view is fitted afresh to each frame. */
const ARRIVING_MS = 3000;
const KEYS = "Map of cars and orders. Arrow keys pan, plus and minus zoom, and Enter takes what is in the middle.";

/**
 * Its events:
 * - `frame`, after each frame, and `failure` with the error when one did not come;
 * - `scene`, when it begins to show other cars and orders, so that ids no longer mean what they did;
 * - `tap`, with the `degrees` there, and the `thing` there if any: a `kind`, `order` or `driver`, and an `id`.
 */
export class LiveMap extends EventTarget {
  /** "live" or "replay". With null, the server chooses. */
  wanted = null;
  /** The last one, or null while none comes. */
  frame = null;
  /** The thing whose panel is open, and what to draw for it: see `Traffic.draw`. */
  chosen = null;
  marks = null;
  /** What to tell the user, while nothing is wrong. */
  hint = null;
  #shown = { zonesAt: -Infinity };

  /** `ask(name, query)` fetches one of the server's answers. `options` are those of `Ground`. */
  constructor(host, ask, options) {
    super();
    this.host = host;
    this.ask = (name, query) => ask(name, new URLSearchParams({ ...query, ...(this.wanted && { show: this.wanted }) }));
    const beneath = element("canvas", { id: "ground" });
    this.canvas = element("canvas", { id: "traffic", role: "application", ariaLabel: KEYS });
    host.prepend(beneath, this.canvas, element("div", { id: "crosshair" }));
    this.view = new View(this.canvas);
    this.ground = new Ground(beneath, this.view, options);
    this.traffic = new Traffic(this.view);
    this.overlays = new Overlays(host, this.view, () => this.view.fit(this.#points(), true));
    steer(this.canvas, this.view, (left, top) => {
      this.#tell("tap", { degrees: this.view.degreesAt(left, top), thing: this.traffic.pick(left, top, this.chosen) });
    });
  }

  start() {
    const draw = (now) => {
      requestAnimationFrame(draw);
      if (this.host.offsetParent) this.#draw(now);
    };
    requestAnimationFrame(draw);
    this.#poll();
  }

  on(type, listener) {
    this.addEventListener(type, (event) => listener(event.detail));
  }

  /** Bring what is marked into sight, or with nothing marked the city, beside a `panel` that may lie over the map. */
  reveal(panel) {
    const [over, all] = [panel, this.host].map((each) => each.getBoundingClientRect());
    const overlaps = over.left < all.right - 1 && over.top < all.bottom - 1 && over.width > 0;
    const edge = over.width > all.width * 0.8 ? { bottom: all.bottom - over.top } : { left: over.right - all.left };
    const car = this.traffic.cars.get(this.marks?.car);
    const points = [...(this.marks?.stops ?? []).map(({ place }) => pointOf(place)), ...(car ? [car] : [])];
    this.view.reveal(points.length || !this.view.following ? points : this.#points(), overlaps ? edge : {});
  }

  #tell(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }

  /** What the view takes in: the fleet or, before there is one, whatever is known of the city. */
  #points() {
    const { points } = this.traffic;
    if (points.length) return points;
    const { landmarks, streets } = this.ground;
    const places = landmarks.map(({ place }) => place);
    for (let i = 0; i < streets.length; i += 4 * Math.ceil(streets.length / 4000)) places.push(streets.slice(i, i + 2));
    return places.map(pointOf);
  }

  async #poll() {
    const began = performance.now();
    try {
      if (!document.hidden) await this.#show(await this.ask("frame"));
    } catch (error) {
      this.frame = null;
      this.overlays.showNotice("The server does not answer. This is the last that it showed.");
      this.#tell("failure", error);
    }
    setTimeout(() => this.#poll(), Math.max(PERIOD_MS - (performance.now() - began), 100));
  }

  async #show(frame) {
    const now = performance.now();
    if (frame.scene && frame.scene !== this.#shown.scene) this.#beginScene(frame);
    const shown = this.#shown;
    this.frame = frame;
    this.traffic.update(frame, now, PERIOD_MS);
    const isEmpty = !frame.cars.length && !frame.orders.length;
    if (!isEmpty) shown.filledAt ??= now;
    if (this.view.following) this.view.fit(this.#points(), now - shown.filledAt < ARRIVING_MS);
    this.ground.setOwners(frame.workers);
    this.overlays.showLegend(this.traffic, this.ground.slow);
    this.overlays.showNotice(frame.problem ?? this.hint ?? (isEmpty ? "No car is on duty, and no order waits" : null));
    this.#tell("frame", frame);

    if (frame.ground !== shown.ground && now - shown.zonesAt > ZONES_EVERY_MS) {
      Object.assign(this.ground, await this.ask("zones"), { stale: true });
      [shown.ground, shown.zonesAt] = [frame.ground, now];
    }
    if (frame.roads !== shown.roads) {
      Object.assign(this.ground, { streets: await this.ask("streets"), stale: true });
      shown.roads = frame.roads;
    }
  }

  #beginScene(frame) {
    const isFirst = !this.#shown.scene;
    [this.traffic, this.view.following] = [new Traffic(this.view), true];
    Object.assign(this.ground, { zones: [], mesh: [], slow: [], stale: true });
    this.#shown = { scene: frame.scene, roads: this.#shown.roads, zonesAt: -Infinity };
    if (!isFirst) this.#tell("scene", frame);
  }

  #draw(now) {
    const context = freshContext(this.canvas, this.view.width, this.view.height);
    this.ground.refresh(now);
    this.traffic.draw(context, now, this.marks);
    this.ground.drawLabels(context);
    this.overlays.showScale(this.view.pixelsPerMetre);
  }
}
