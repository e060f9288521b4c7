// The column of lists: what needs attention, and under it one tab or the results of a search.

import { button, byId, element, setText } from "/map/dom.js";
import { Rows } from "/map/rows.js";
import { roughly, whole } from "/map/words.js";
import { attention } from "./attention.js";
import { isOpen, matcher, wantedAt } from "./labels.js";
import { byName, driverLine, firstOf, orderLine } from "./lines.js";
import { PastOrders } from "./past.js";

const MAX_ROWS = 60;
const STAGES = ["waiting", "assigned", "on_board", "booked"];

const stage = (order) => (isOpen(order) ? STAGES.indexOf(order.state) : STAGES.length);
const byStage = (one, other) => stage(one) - stage(other) || (isOpen(one) ? 1 : -1) * (wantedAt(one) - wantedAt(other));
const isGone = (driver) => driver.state === "offline";
const byDriver = (one, other) => isGone(one) - isGone(other) || byName(one.driver_id, other.driver_id);
const byPlace = (one, other) =>
  byName(one.rank, other.rank) ||
  (one.rank_place ?? 1e9) - (other.rank_place ?? 1e9) ||
  one.rank_since - other.rank_since;

const ofQueued = (driver, board) =>
  driverLine(driver, board, {
    title: `${driver.rank_place ?? "–"}. ${driver.driver_id}`,
    state: driver.rank,
    text: `In the queue for ${roughly(board.now - driver.rank_since)}`,
  });

/** Each takes those of the board's orders or drivers that it `has`. */
const TABS = {
  Orders: {
    of: "orders",
    has: (order) => isOpen(order) && order.state !== "booked",
    compare: byStage,
    line: orderLine,
    empty: "No order is open.",
  },
  Bookings: {
    of: "orders",
    has: (order) => order.state === "booked",
    compare: byStage,
    line: orderLine,
    empty: "Nothing is booked for later.",
  },
  Drivers: {
    of: "drivers",
    has: () => true,
    compare: byDriver,
    line: driverLine,
    empty: "No driver is on duty. Add one, and send it its link.",
  },
  Ranks: {
    of: "drivers",
    has: (driver) => driver.rank,
    compare: byPlace,
    line: ofQueued,
    empty: "No car is at a rank.",
  },
  Past: null,
};

export class Lists {
  /** While there is text to search for, its results take the place of the tab. */
  search = "";
  #tab = "Orders";
  #buttons = new Map();
  #seen = new Set();

  constructor(desk) {
    this.desk = desk;
    this.past = new PastOrders(desk.api, () => {
      this.rows.letGo();
      this.show();
    });
    const open = ({ thing }) => desk.open(thing);
    // A row that came at the top would move all those beneath it.
    this.urgent = new Rows(byId("attention-rows"), open, byId("lists"));
    this.rows = new Rows(byId("rows"), open);
    const names = Object.keys(TABS);
    for (const [index, name] of names.entries()) {
      const tab = Object.assign(
        button(name, () => this.choose(name)),
        { id: `tab-${name}`, role: "tab" },
      );
      tab.append(element("small"));
      tab.addEventListener("keydown", ({ key }) => {
        const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
        if (step) this.choose(names.at((index + step) % names.length));
      });
      this.#buttons.set(name, byId("tabs").appendChild(tab));
    }
  }

  choose(name) {
    this.#tab = name;
    this.#buttons.get(name).focus();
    if (name === "Past") this.past.lookUp();
    this.find("");
  }

  find(text) {
    this.search = text.trim();
    if (!text) byId("search").reset();
    this.rows.letGo();
    byId("tab").scrollTop = 0;
    this.show();
  }

  /** The rows of the search. */
  results() {
    const { board } = this.desk;
    const wanted = this.search.toLowerCase();
    const drivers = [...board.drivers.values()].filter((driver) => driver.driver_id.toLowerCase().includes(wanted));
    const orders = [...board.orders.values()].filter(matcher(this.search));
    const rows = [
      ...firstOf(drivers, MAX_ROWS / 3, byDriver).map((driver) => driverLine(driver, board)),
      ...firstOf(orders, MAX_ROWS, byStage).map((order) => orderLine(order, board)),
    ];
    const empty = "No driver or recent order has this. Enter looks up an id of any age, and Past finds older riders.";
    return { rows, rest: restOf(rows.length, drivers.length + orders.length, empty) };
  }

  show() {
    const { board, panel } = this.desk;
    const chosen = panel.view?.thing;
    if (chosen?.kind === "order" && !isOpen(board.orders.get(chosen.id) ?? {})) this.#seen.add(chosen.id);
    const marked = (rows) =>
      rows.map((row) => ({ ...row, isCurrent: row.thing.kind === chosen?.kind && row.thing.id === chosen.id }));

    const urgent = attention(board, this.#seen);
    this.urgent.show(marked(urgent.rows));
    setText(byId("attention-count"), urgent.count ? whole(urgent.count) : board.isLoaded ? "Nothing" : "");
    document.title = `${urgent.count ? `(${urgent.count}) ` : ""}Hailgrid console`;

    const items = this.#showTabs();
    const { rows, rest } = this.search ? this.results() : this.#contents(items);
    this.rows.show(marked(rows));
    setText(byId("rest"), rest);
    const shown = this.search ? null : this.#tab;
    byId("past").hidden = shown !== "Past";
    byId("further").hidden = shown !== "Past" || !this.past.hasMore;
    byId("new-driver").hidden = shown !== "Drivers";
  }

  /** Gives the items of the chosen tab. */
  #showTabs() {
    let chosen = [];
    for (const [name, tab] of Object.entries(TABS)) {
      const items = tab && [...this.desk.board[tab.of].values()].filter(tab.has);
      const isChosen = name === this.#tab;
      Object.assign(this.#buttons.get(name), {
        ariaSelected: String(isChosen && !this.search),
        tabIndex: isChosen - 1,
      });
      setText(this.#buttons.get(name).lastChild, items?.length ? whole(items.length) : "");
      if (isChosen) chosen = items;
    }
    byId("tab").ariaLabel = this.search ? "Results of the search" : this.#tab;
    return chosen;
  }

  #contents(items) {
    const [{ board }, tab] = [this.desk, TABS[this.#tab]];
    if (!tab)
      return {
        rows: this.past.found.map((order) => orderLine(board.orders.get(order.order_id) ?? order, board)),
        rest: this.past.note,
      };
    const rows = firstOf(items, MAX_ROWS, tab.compare).map((item) => tab.line(item, board));
    return { rows, rest: board.isLoaded ? restOf(rows.length, items.length, tab.empty) : "Loading…" };
  }
}

function restOf(shown, count, empty) {
  if (!count) return empty;
  return count > shown ? `${whole(count - shown)} more. Search to find one.` : "";
}
