// The open orders and the drivers: read from the API's lists, and kept up to date by its events.

import { isOpen } from "./labels.js";

const RETRY_MS = 2000;
/** An order stays this long after its end, so that a rider who calls back is found. */
const ENDED_KEPT_S = 3600;
const MAX_ENDED = 2000;
/** The dispatcher forgets a driver this long after it has gone, and no event tells of that. */
const GONE_KEPT_S = 3600;
const FEW = 3;

export const orderPath = (id) => `/v1/orders/${encodeURIComponent(id)}`;
export const driverPath = (id) => `/v1/drivers/${encodeURIComponent(id)}`;

export class Board {
  orders = new Map();
  drivers = new Map();
  city = {};
  /** The named places that a ride can begin or end at. */
  landmarks = [];
  /** Why the lists may be out of date, or null. */
  error = null;
  isLoaded = false;
  /** Orders that came by an event, which has no `details`. */
  #unnamed = new Set();
  #stream = new AbortController();

  /** `time` is the service's. */
  constructor(api, time) {
    this.api = api;
    this.skewS = time - Date.now() / 1000;
  }

  /** By the service's clock, since the desk's may be wrong. */
  get now() {
    return Date.now() / 1000 + this.skewS;
  }

  /** Events wait in the stream while the lists are read, so none is missed. `onChange` gets what each was about. */
  async follow(onChange) {
    for (;;) {
      this.#stream = new AbortController();
      try {
        for await (const { type, data } of this.api.events(this.#stream.signal)) {
          if (type === "open") await this.#load();
          else if (type === "trip") this.noteOrder(data);
          else this.#noteDriver(data);
          onChange(type === "trip" ? data.order_id : data?.driver_id);
        }
      } catch (error) {
        if (this.#stream.signal.aborted) continue;
        this.error = error;
      }
      await new Promise((wake) => setTimeout(wake, RETRY_MS));
    }
  }

  reload() {
    this.#stream.abort();
  }

  /** Take a trip, or an order of the API. Of two records of one order, the higher version stands. */
  noteOrder({ history, refusals, car, route, track, ...order }) {
    const last = this.orders.get(order.order_id);
    const same = last?.ordered_at === order.ordered_at ? last : {};
    const named = order.tracking_url ? order : same;
    const newest = same.version > order.version ? same : order;
    this.orders.set(order.order_id, { ...newest, details: named.details, tracking_url: named.tracking_url });
    if (named.tracking_url) this.#unnamed.delete(order.order_id);
    else this.#unnamed.add(order.order_id);
  }

  /** Call it every second or so. */
  async keepUp() {
    const { now } = this;
    const ended = [...this.orders.values()].filter((order) => !isOpen(order));
    ended.forEach(({ order_id: id, time }, index) => {
      if (time < now - ENDED_KEPT_S || index < ended.length - MAX_ENDED) this.orders.delete(id);
    });
    for (const { driver_id: id, state, time, plan } of this.drivers.values()) {
      if (time < now - GONE_KEPT_S && ["offline", "silent"].includes(state) && !plan.length) this.drivers.delete(id);
    }
    await this.#nameNewOrders();
  }

  async #nameNewOrders() {
    const orders = [...this.#unnamed].map((id) => this.orders.get(id)).filter(Boolean);
    this.#unnamed.clear();
    if (orders.length > FEW) {
      const since = orders.reduce((least, order) => Math.min(least, order.ordered_at ?? Infinity), this.now);
      const { items } = await this.api.get(`/v1/orders?limit=1000&from=${Math.floor(since)}`);
      for (const order of items) if (this.orders.has(order.order_id)) this.noteOrder(order);
    } else {
      for (const order of orders) this.noteOrder(await this.api.get(orderPath(order.order_id)));
    }
  }

  #noteDriver(driver) {
    if (!(this.drivers.get(driver.driver_id)?.time > driver.time)) this.drivers.set(driver.driver_id, driver);
  }

  /** The orders come first, since the records can give them while Kafka is away. */
  async #load() {
    const lost = ["expired", "rejected"].map((state) => this.api.get(`/v1/orders?state=${state}&limit=100`));
    const [open, ...pages] = await Promise.all([this.#all("/v1/orders?state=open&limit=1000"), ...lost]);
    this.orders = new Map([...this.orders].filter(([, order]) => !isOpen(order)));
    for (const order of [...open, ...pages.flatMap((page) => page.items)]) this.noteOrder(order);
    this.city = await this.api.get("/v1/city");
    this.landmarks = this.city.places.filter((place) => place.kind !== "service");
    this.skewS = this.city.time - Date.now() / 1000;
    this.drivers = new Map((await this.#all("/v1/drivers?limit=1000")).map((driver) => [driver.driver_id, driver]));
    [this.error, this.isLoaded] = [null, true];
  }

  async #all(path) {
    let page = await this.api.get(path);
    const { items } = page;
    while (page.next) {
      page = await this.api.get(`${path}&cursor=${page.next}`);
      items.push(...page.items);
    }
    return items;
  }
}
