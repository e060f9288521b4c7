// A list of buttons that changes while it is being used.

import { element, setChildren } from "./dom.js";

/** Rows keep their places for this long after a mouse or a key was last used on them, so that one can be chosen. */
const HOLD_MS = 2500;
const TOUCH_HOLD_MS = 400;

export class Rows {
  #items = new Map();
  #heldUntil = 0;

  /** `list` is a `ul`. `onChoose` gets the row that was pressed. Use anywhere in `region` holds the rows. */
  constructor(list, onChoose, region = list) {
    Object.assign(this, { list, onChoose });
    for (const type of ["pointermove", "pointerdown", "keydown", "keyup"]) {
      region.addEventListener(type, (event) => {
        this.#heldUntil = performance.now() + (event.pointerType === "touch" ? TOUCH_HOLD_MS : HOLD_MS);
      });
    }
    region.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.letGo());
    list.addEventListener("keydown", (event) => {
      const item = event.target.closest("li");
      const next = { ArrowDown: item?.nextElementSibling, ArrowUp: item?.previousElementSibling }[event.key];
      if (!next) return;
      event.preventDefault();
      next.firstChild.focus();
    });
  }

  letGo() {
    this.#heldUntil = 0;
  }

  /** Each row has a `key`, a `tone` for its colour, the `parts` of its button, and perhaps `isCurrent`. */
  show(rows) {
    if (performance.now() >= this.#heldUntil) this.#arrange(rows);
    for (const row of rows) {
      const button = this.#items.get(row.key)?.firstChild;
      if (!button) continue;
      button.className = row.tone;
      button.ariaCurrent = row.isCurrent ? "true" : null;
      button.onclick = () => this.onChoose(row);
      setChildren(button, ...row.parts);
    }
  }

  /** The row with the focus is never taken out to be moved, since that would lose the focus. */
  #arrange(rows) {
    const focused = [...this.#items.values()].find((item) => item.contains(document.activeElement));
    const made = () => element("li", "", element("button", { type: "button" }));
    const items = new Map(rows.map(({ key }) => [key, this.#items.get(key) ?? made()]));
    for (const [key, item] of this.#items) if (!items.has(key)) item.remove();
    let place = this.list.firstChild;
    for (const item of items.values()) {
      if (item === place || item === focused) place = item.nextSibling;
      else this.list.insertBefore(item, place);
    }
    this.#items = items;
    if (focused && !focused.isConnected) this.list.querySelector("button")?.focus({ preventScroll: true });
  }
}
