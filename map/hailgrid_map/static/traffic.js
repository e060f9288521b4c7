// Cars, orders and new assignments, drawn for every frame of the screen.

import { Stamps } from "./stamps.js";
import { CARRYING, CARS, dot, ORDERS, paint, pin, SHARED, WAITING } from "./symbols.js";
import { east, south } from "./view.js";

const [MIN_GLIDE_MS, MAX_GLIDE_MS] = [300, 4500];
const JUMP_M = 3000;
const FLASH_MS = 1400;
const PICK_PIXELS = 14;
/** Things this close together on screen lie in one spot, and each further click there takes the next. */
const SAME_PIXELS = 1.5;
/** With more cars than this on screen they are stamped, to the nearest pixel, instead of drawn. */
const DRAWN_CARS = 1200;
/** With more than this they shrink. */
const CROWD = 2500;
/** With fewer than this in all they are drawn larger, and named once the view is near enough. */
const FEW = 120;
const NAMED_PIXELS_PER_M = 0.07;

export class Traffic {
  cars = new Map();
  carsByKind = CARS.map(() => []);
  ordersByKind = ORDERS.map(() => []);
  #flashes = [];
  #lastFlash = null;
  #lastPick = null;
  #shownCars = Infinity;
  #stamps = new Stamps();

  constructor(view) {
    this.view = view;
  }

  /** What the view should take in. Rejected orders may lie anywhere, so lost ones count only if there is no other. */
  get points() {
    const working = [...this.carsByKind, this.ordersByKind[WAITING]].flat();
    return working.length ? working : this.ordersByKind.flat();
  }

  /** A car glides to each new place over the time that the last one took to change. */
  update(frame, now, periodMs) {
    const cars = new Map();
    this.carsByKind = CARS.map(() => []);
    for (let i = 0, rows = frame.cars; i < rows.length; i += 5) {
      const [id, x, y, load] = [rows[i], east(rows[i + 2]), south(rows[i + 1]), rows[i + 4]];
      const car = this.cars.get(id) ?? { id, x, y, fromX: x, fromY: y, toX: x, toY: y, since: now, glideMs: 1 };
      if (x !== car.toX || y !== car.toY) {
        const jumps = Math.hypot(x - car.x, y - car.y) > JUMP_M;
        const longestMs = Math.max(MAX_GLIDE_MS / (frame.speedup ?? (frame.run ? Infinity : 1)), 1.2 * periodMs);
        car.glideMs = Math.min(Math.max(1.1 * (now - car.since), MIN_GLIDE_MS), longestMs);
        [car.fromX, car.fromY] = jumps ? [x, y] : [car.x, car.y];
        [car.toX, car.toY, car.since] = [x, y, now];
      }
      cars.set(id, car);
      this.carsByKind[rows[i + 3] === CARRYING && load > 1 ? SHARED : rows[i + 3]].push(car);
    }
    this.cars = cars;

    this.ordersByKind = ORDERS.map(() => []);
    for (let i = 0, rows = frame.orders; i < rows.length; i += 5) {
      const order = { id: rows[i], x: east(rows[i + 2]), y: south(rows[i + 1]), ageS: rows[i + 4] };
      this.ordersByKind[rows[i + 3]].push(order);
    }

    const fresh = frame.flashes.filter(([serial]) => serial > (this.#lastFlash ?? Infinity));
    this.#lastFlash = frame.flashes.at(-1)?.[0] ?? 0;
    this.#flashes = this.#flashes.filter((flash) => now - flash.since < FLASH_MS);
    this.#flashes.push(
      ...fresh.map(([, places], index) => ({ places, since: now + (periodMs * index) / fresh.length })),
    );
  }

  /** `marks` are drawn on top: a driver's `car`, `stops` that each have a letter and a place, and a `route`. */
  draw(context, now, marks) {
    const crowding = Math.min(Math.sqrt(CROWD / Math.max(this.#shownCars, 1)), 1);
    const radius = Math.max(
      Math.min((this.cars.size < FEW ? 3.5 : 1.3) + this.view.pixelsPerMetre * 9, 5.5) * crowding,
      1,
    );
    this.#drawCars(context, now, radius);
    this.#drawOrders(context, radius);
    this.#drawFlashes(context, now);
    if (this.cars.size < FEW && this.view.pixelsPerMetre > NAMED_PIXELS_PER_M) this.#drawNames(context, radius);
    if (marks) this.#drawMarks(context, marks);
  }

  /** The `kind` and `id` of what is nearest to a pixel. A car is drawn solid and an order hollow, so a car wins a tie. */
  pick(left, top, chosen) {
    const near = (kind, things) =>
      things.flat().flatMap(({ id, x, y }) => {
        const pixels = Math.hypot(this.view.left(x) - left, this.view.top(y) - top);
        return pixels < PICK_PIXELS ? [{ kind, id, pixels, isTapped: true }] : [];
      });
    const byDistance = (one, other) => one.pixels - other.pixels;
    const found = [near("driver", this.carsByKind), near("order", this.ordersByKind)].flatMap((of) =>
      of.sort(byDistance),
    );
    const least = Math.min(...found.map(({ pixels }) => pixels));
    const there = found.filter(({ pixels }) => pixels <= least + SAME_PIXELS);
    const isRepeat = this.#lastPick && Math.hypot(left - this.#lastPick[0], top - this.#lastPick[1]) < SAME_PIXELS;
    const last = isRepeat ? there.findIndex(({ kind, id }) => kind === chosen?.kind && id === chosen.id) : -1;
    this.#lastPick = [left, top];
    return there[(last + 1) % there.length] ?? null;
  }

  #drawCars(context, now, radius) {
    const { view } = this;
    const stamps = this.#shownCars > DRAWN_CARS ? this.#stamps : null;
    stamps?.clear(context.canvas);
    this.#shownCars = 0;
    CARS.forEach((symbol, kind) => {
      const size = radius * symbol.size;
      context.fillStyle = symbol.colour;
      stamps?.choose(symbol.colour, size);
      for (const car of this.carsByKind[kind]) {
        const share = Math.min(Math.max((now - car.since) / car.glideMs, 0), 1);
        car.x = car.fromX + (car.toX - car.fromX) * share;
        car.y = car.fromY + (car.toY - car.fromY) * share;
        const left = view.left(car.x);
        const top = view.top(car.y);
        if (left < -5 || top < -5 || left > view.width + 5 || top > view.height + 5) continue;
        this.#shownCars += 1;
        if (stamps) {
          stamps.stamp(left, top);
        } else {
          context.beginPath();
          dot(context, left, top, size);
          context.fill();
        }
      }
    });
    stamps?.show(context);
  }

  /** A waiting order's ring grows over its first five minutes. */
  #drawOrders(context, radius) {
    const { view } = this;
    for (let kind = ORDERS.length - 1; kind >= 0; kind -= 1) {
      const symbol = ORDERS[kind];
      context.strokeStyle = symbol.colour;
      context.lineWidth = radius < 2 ? 1 : symbol.line;
      for (const order of this.ordersByKind[kind]) {
        const left = view.left(order.x);
        const top = view.top(order.y);
        if (left < -20 || top < -20 || left > view.width + 20 || top > view.height + 20) continue;
        const growth = kind === WAITING ? 1 + Math.min(order.ageS / 300, 1) : 1;
        context.beginPath();
        symbol.shape(context, left, top, Math.max(radius, 1.5) * symbol.size * growth);
        context.stroke();
      }
    }
  }

  #drawFlashes(context, now) {
    for (const { places, since } of this.#flashes) {
      const age = (now - since) / FLASH_MS;
      if (age < 0 || age > 1) continue;
      const [fromLeft, fromTop] = this.view.pixel(places[0], places[1]);
      const [left, top] = this.view.pixel(places[2], places[3]);
      const reach = Math.min(age * 4, 1);
      context.globalAlpha = 0.9 * (1 - age);
      context.beginPath();
      context.moveTo(fromLeft, fromTop);
      context.lineTo(fromLeft + (left - fromLeft) * reach, fromTop + (top - fromTop) * reach);
      dot(context, left, top, 3 + 8 * age);
      paint(context, { colour: "#fff3d6", line: 1 });
    }
    context.globalAlpha = 1;
  }

  /** A name that would run into another is left out. */
  #drawNames(context, radius) {
    Object.assign(context, { font: "10px Inter, system-ui, sans-serif", textAlign: "left", fillStyle: "#aab7cc" });
    const named = [];
    for (const { id, x, y } of this.cars.values()) {
      const [name, left, top] = [id.slice(0, 12), this.view.left(x), this.view.top(y)];
      const isClear = ([, otherLeft, otherTop]) =>
        Math.abs(otherTop - top) > 11 || Math.abs(otherLeft - left) > 6 * name.length + 8;
      if (!named.every(isClear)) continue;
      named.push([name, left, top]);
      context.fillText(name, left + radius + 4, top + 3);
    }
  }

  #drawMarks(context, { car: driverId, stops = [], route }) {
    const { view } = this;
    context.beginPath();
    for (const place of route ?? stops.map((stop) => stop.place)) context.lineTo(...view.pixel(...place));
    context.setLineDash(route ? [] : [6, 5]);
    paint(context, { colour: "#fff", line: 1.8 });
    context.setLineDash([]);
    for (const { letter, place } of stops) pin(context, ...view.pixel(...place), letter);
    const car = this.cars.get(driverId);
    if (!car) return;
    context.beginPath();
    dot(context, view.left(car.x), view.top(car.y), 10);
    paint(context, { colour: "#fff", line: 2 });
  }
}
