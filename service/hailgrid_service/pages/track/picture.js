// One ride, drawn with the live map's own view, gestures and ground.

import { byId, freshContext } from "/map/dom.js";
import { steer } from "/map/gestures.js";
import { Ground } from "/map/ground.js";
import { dot, paint, pin } from "/map/symbols.js";
import { TILE_CREDIT } from "/map/tiles.js";
import { inUnits, pointOf, View } from "/map/view.js";

const GLIDE_MS = matchMedia("(prefers-reduced-motion)").matches ? 1 : 1500;
const COLOUR = "#5db2ff";
const MARGIN_M = 500;
const MARGIN_SHARE = 1.25;

const pointAt = (lat, lon) => pointOf(inUnits(lat, lon));

export class Picture {
  #canvas = byId("ride");
  #view = new View(this.#canvas);
  #ground = new Ground(byId("ground"), this.#view);
  #stops = [];
  /** The way to the next of the ride's two ends, and what follows it. */
  #route = [];
  #later = [];
  /** The car glides `from` one point `to` another, `since` a time. */
  #car = null;
  #wanted = [];
  #drawn = "";

  constructor() {
    steer(this.#canvas, this.#view);
    byId("credit").textContent = TILE_CREDIT;
    byId("fit").addEventListener("click", () => {
      this.#view.following = true;
      this.#canvas.focus();
    });
    const frame = (now) => {
      requestAnimationFrame(frame);
      if (!byId("map").hidden) this.#draw(now);
    };
    requestAnimationFrame(frame);
  }

  showStreets({ coordinates }) {
    const streets = coordinates.flat().flatMap(([lon, lat]) => inUnits(lat, lon));
    Object.assign(this.#ground, { streets, stale: true });
  }

  show(ride) {
    const now = performance.now();
    const pickup = { ...pointAt(ride.pickup_lat, ride.pickup_lon), letter: "A" };
    const dropoff = ride.dropoff_lat !== null && { ...pointAt(ride.dropoff_lat, ride.dropoff_lon), letter: "B" };
    const car = ride.car && pointAt(ride.car.lat, ride.car.lon);
    this.#stops = [pickup, dropoff].filter(Boolean);
    const route = (ride.route?.coordinates ?? []).map(([lon, lat]) => pointAt(lat, lon));
    const isComing = ride.state === "assigned";
    const gaps = route.map(({ x, y }) => Math.hypot(x - pickup.x, y - pickup.y));
    const turn = isComing ? gaps.indexOf(Math.min(...gaps)) : route.length;
    [this.#route, this.#later] = [route.slice(0, turn + 1), route.slice(turn)];
    const isSameCar = this.#car && this.#car.id === ride.driver_id;
    this.#car = car && { id: ride.driver_id, from: isSameCar ? this.#carAt(now) : car, to: car, since: now };
    this.#wanted = car ? [car, ...this.#route, ...(isComing ? [pickup] : [])] : this.#stops;
    this.#drawn = "";
  }

  #carAt(now) {
    const { from, to, since } = this.#car;
    const share = Math.min(Math.max(now - since, 0) / GLIDE_MS, 1);
    return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
  }

  /** The canvas is painted only when something has moved, to spare the phone's battery. */
  #draw(now) {
    const view = this.#view;
    const car = this.#car && this.#carAt(now);
    const key = () => JSON.stringify([view, car]);
    if (key() !== this.#drawn) {
      if (view.following) {
        view.fit(this.#wanted, true, MARGIN_M);
        view.scale /= MARGIN_SHARE;
      }
      byId("fit").hidden = view.following;
      this.#paint(freshContext(this.#canvas, view.width, view.height), car);
      this.#drawn = key();
    }
    this.#ground.refresh(now);
  }

  #paint(context, car) {
    const pixel = ({ x, y }) => [this.#view.left(x), this.#view.top(y)];
    context.lineJoin = context.lineCap = "round";
    for (const [points, colour] of [
      [this.#later, `${COLOUR}55`],
      [this.#route, COLOUR],
    ]) {
      context.beginPath();
      for (const point of points) context.lineTo(...pixel(point));
      paint(context, { colour, line: 5 });
    }
    for (const stop of this.#stops) pin(context, ...pixel(stop), stop.letter);
    if (!car) return;
    for (const [radius, colour] of [
      [20, "#ffc14d40"],
      [11, "#0b111c"],
      [9, "#ffc14d"],
    ]) {
      context.beginPath();
      dot(context, ...pixel(car), radius);
      paint(context, { colour });
    }
  }
}
