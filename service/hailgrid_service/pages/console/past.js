// Looks through the records for orders. The API filters by day, state and driver, and this by the rider's words.

import { byId } from "/map/dom.js";
import { whole } from "/map/words.js";
import { causeOf, matcher } from "./labels.js";

const AT_ONCE = 50;
/** One press reads at most so many pages of a thousand orders in search of some words. */
const MAX_PAGES = 20;

export class PastOrders {
  found = [];
  note = "";
  #look = null;

  constructor(api, onChange) {
    Object.assign(this, { api, onChange });
    byId("past").addEventListener("submit", (event) => {
      event.preventDefault();
      this.lookUp();
    });
    byId("further").addEventListener("click", () => this.#readOn(this.#look));
  }

  get hasMore() {
    return Boolean(this.#look?.cursor && !this.#look.isBusy);
  }

  lookUp() {
    const { from, to, state, driver, text } = Object.fromEntries(new FormData(byId("past")));
    const filters = { from: from && midnight(from, 0), to: to && midnight(to, 1), state, driver_id: driver.trim() };
    const query = Object.entries({ ...filters, limit: text.trim() ? 1000 : AT_ONCE }).filter(([, value]) => value);
    [this.found, this.#look] = [[], { query, matches: matcher(text), read: 0 }];
    this.#readOn(this.#look);
  }

  async #readOn(look) {
    [look.isBusy, this.note] = [true, "Looking…"];
    let note;
    try {
      const enough = this.found.length + AT_ONCE;
      for (let pages = 0; pages < MAX_PAGES && this.found.length < enough && look.cursor !== null; pages += 1) {
        const query = new URLSearchParams([...look.query, ...(look.cursor ? [["cursor", look.cursor]] : [])]);
        const { items, next } = await this.api.get(`/v1/orders?${query}`);
        if (look !== this.#look) return;
        this.found.push(...items.filter(look.matches));
        Object.assign(look, { cursor: next, read: look.read + items.length });
      }
      const all = this.found.length ? "That is all." : "No order fits.";
      note = look.cursor ? `${whole(this.found.length)} of the last ${whole(look.read)} orders.` : all;
    } catch (error) {
      note = causeOf(error);
    }
    if (look !== this.#look) return;
    [look.isBusy, this.note] = [false, note];
    this.onChange();
  }
}

/** The local midnight that begins a date, or one so many days after it. */
function midnight(date, daysLater) {
  const moment = new Date(`${date}T00:00`);
  return moment.setDate(moment.getDate() + daysLater) / 1000;
}
