// The console once it is signed in: the board, the map, the lists and the panel, and what joins them.

import { byId, element, setText } from "/map/dom.js";
import { keepHeader } from "/map/header.js";
import { LiveMap } from "/map/live.js";
import { StoryPanel } from "/map/story.js";
import { inUnits } from "/map/view.js";
import { Board } from "./board.js";
import { DriverView } from "./driver_view.js";
import { causeOf } from "./labels.js";
import { Lists } from "./lists.js";
import { OrderForm } from "./order_form.js";
import { OrderView } from "./order_view.js";
import { Panel } from "./panel.js";
import { signOut } from "./sign_in.js";

const LISTS_MS = 1000;
const PANEL_MS = 2000;

export class Desk {
  /** An order that is being taken. It is kept while the panel shows something else. */
  #draft = null;
  #opening = null;

  constructor(api, me) {
    this.api = api;
    this.board = new Board(api, me.time);
    this.map = new LiveMap(byId("map"), (name, query) => api.get(`/v1/map/${name}?${query}`), { workers: false });
    this.map.wanted = "live";
    this.panel = new Panel(this.map, () => this.#showLists());
    this.lists = new Lists(this);
    this.ofReplay = new StoryPanel(this.map);
  }

  start() {
    const { board, map, panel } = this;
    keepHeader(map);
    map.on("tap", (tap) => this.#tapped(tap));
    map.on("failure", (error) => this.#check(error));
    map.on("scene", (frame) => (frame.run ? panel.close() : board.reload()));
    map.start();
    board.follow((id) => {
      if (id === undefined) this.#loaded();
      else if (id === panel.view?.thing?.id) this.#refreshPanel(true);
    });
    repeat(LISTS_MS, async () => {
      this.#showLists();
      await board.keepUp().catch((error) => this.#check(error));
    });
    repeat(PANEL_MS, () => !document.hidden && this.#refreshPanel(false));
  }

  /** Show an order or a driver. Gives its view, unless that could not be had or something else was asked for since. */
  open = async (thing) => {
    this.#opening = thing;
    const view = await (thing.kind === "order" ? OrderView : DriverView).of(this, thing).catch((error) => {
      this.#check(error);
      const isUnknown = error.code === "unknown_order";
      const text = isUnknown && thing.isTyped ? "No driver or order has this id." : causeOf(error);
      return { title: thing.id, body: element("p", { className: "problem", role: "alert" }, text) };
    });
    if (thing !== this.#opening) return null;
    this.#show(view);
    return view.thing ? view : null;
  };

  /** An id stands for a driver on the board, or for an order of any age. Other words open their only result. */
  find(text) {
    const id = [text, text.trim()].find((each) => this.board.drivers.has(each) || this.board.orders.has(each));
    const { rows } = this.lists.results();
    if (id) return this.open({ kind: this.board.orders.has(id) ? "order" : "driver", id });
    if (rows.length === 1) return this.open(rows[0].thing);
    return this.open({ kind: "order", id: text.trim(), isTyped: true });
  }

  takeOrder() {
    this.#opening = null;
    this.#draft ??= new OrderForm(this, (order) => {
      this.#draft = null;
      if (!order) return this.takeOrder();
      const view = new OrderView(this, { kind: "order", id: order.order_id }, order);
      this.#show(view);
      return view.outcome.say(order.state === "booked" ? "Booked." : "Placed.");
    });
    this.#show(this.#draft);
  }

  /** Close the panel's step if it has one, or else the panel. */
  back() {
    if (this.panel.view?.back?.()) return;
    this.panel.close();
    this.ofReplay.close();
  }

  #show(view) {
    this.ofReplay.close();
    this.map.wanted = "live";
    this.panel.show(view);
  }

  #tapped({ thing, degrees }) {
    if (this.map.frame?.run) return thing ? this.ofReplay.open(thing).catch(() => {}) : this.ofReplay.close();
    if (this.panel.view?.tap?.(degrees, thing)) return null;
    return thing ? this.open(thing) : this.panel.close();
  }

  #loaded() {
    const landmarks = this.board.landmarks.map(({ name, lat, lon }) => ({ name, place: inUnits(lat, lon) }));
    Object.assign(this.map.ground, { landmarks, stale: true });
    this.#showLists();
    this.#refreshPanel(true);
  }

  #showLists() {
    const { error } = this.board;
    if (error) this.#check(error);
    setText(byId("stale"), error ? `These lists may be out of date. ${causeOf(error)}` : "");
    setText(byId("new-order"), this.#draft?.isBegun && this.panel.view !== this.#draft ? "Resume order" : "New order");
    this.lists.show();
  }

  async #refreshPanel(hasChanged) {
    try {
      await this.panel.view?.refresh?.(hasChanged);
    } catch (error) {
      this.#check(error);
    }
  }

  /** An error of the service is shown where it matters. Any other is a fault of this page. */
  #check(error) {
    if (error.status === 401) signOut("The token has been revoked.");
    else if (error.status === undefined) reportError(error);
  }
}

async function repeat(everyMs, chore) {
  try {
    await chore();
  } finally {
    setTimeout(() => repeat(everyMs, chore), everyMs);
  }
}
