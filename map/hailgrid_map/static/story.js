// The panel that tells of one order or driver, from what the map knows. It has no actions.

import { button, element, setChildren, setText } from "./dom.js";
import { exactlyWhen, spaced, when } from "./words.js";

/** A driver's stops, each a button that opens its order. `nameOf` says what to call an order. */
export function planList(plan, now, open, nameOf = (id) => id) {
  const rows = plan.map(({ order_id: id, kind, at }) => {
    const link = button(nameOf(id), () => open({ kind: "order", id }), "link");
    link.dataset.order = id;
    const text = element("span", "", kind === "pickup" ? "Pick up " : "Drop off ", link);
    return element("li", "", element("time", "", when(at, now)), text);
  });
  return element("ol", "history", ...rows);
}

/** Pairs of a time and what happened then. */
export function historyLines(history, now) {
  return history.map(([time, text]) => element("li", "", element("time", "", exactlyWhen(time, now)), text));
}

export class StoryPanel {
  #title = element("h2", { id: "order-id" });
  #status = element("span", { id: "order-status" });
  #facts = element("div", { id: "order-facts" });
  #history = element("ol", { id: "order-history", className: "history" });
  #why = element("div", { id: "order-why" });
  #whyTitle = element("h3", "", "Why");
  #opener = null;

  constructor(map) {
    this.map = map;
    const close = Object.assign(
      button("×", () => this.close(), "close"),
      { ariaLabel: "Close" },
    );
    const traits = { id: "order", className: "card panel", hidden: true, tabIndex: -1, ariaLabel: "Order or driver" };
    const title = element("div", "title", this.#title, this.#status, close);
    this.box = element("section", traits, title, this.#facts, this.#history, this.#whyTitle, this.#why);
    map.host.append(this.box);
    map.on("scene", () => this.close());
    map.on("frame", () => this.#refresh().catch(() => {})); // The map itself tells of a server that has gone.
  }

  /** Open the first of some things that the map knows, and say whether there was one. */
  async open(...things) {
    for (const thing of things) {
      const answer = await this.map.ask(thing.kind, { id: thing.id });
      if (!answer) continue;
      if (!this.box.contains(document.activeElement)) this.#opener = document.activeElement;
      this.map.chosen = thing;
      await this.#show(thing, answer);
      this.box.hidden = false;
      this.box.focus({ preventScroll: true });
      if (!thing.isTapped) this.map.reveal(this.box);
      return true;
    }
    return false;
  }

  close() {
    if (this.box.hidden) return;
    if (this.box.contains(document.activeElement)) this.#opener?.focus({ preventScroll: true });
    [this.box.hidden, this.map.chosen, this.map.marks] = [true, null, null];
  }

  async #refresh() {
    const thing = this.map.chosen;
    if (this.box.hidden || !thing) return;
    const answer = await this.map.ask(thing.kind, { id: thing.id });
    if (answer) await this.#show(thing, answer);
    else if (thing === this.map.chosen) this.#showStatus("unknown");
  }

  /** A busy driver's panel goes on to tell the story of its next stop's order. */
  async #show(thing, answer) {
    const isDriver = thing.kind === "driver";
    const next = isDriver ? answer.plan[0] : null;
    const order = isDriver ? next && (await this.map.ask("order", { id: next.order_id })) : answer;
    if (thing !== this.map.chosen) return;
    const now = this.map.frame?.clock;
    const open = (other) => this.open(other);
    setText(this.#title, `${isDriver ? "Driver" : "Order"} ${answer.id}`);
    this.#showStatus(spaced(answer.status));
    if (isDriver) {
      const facts = answer.facts.map((sentence) => element("p", "", sentence));
      setChildren(
        this.#facts,
        ...facts,
        planList(answer.plan, now, open),
        order && element("h3", "", "Order ", element("code", "", order.id)),
      );
    } else {
      const link = answer.car && button(answer.car, () => open({ kind: "driver", id: answer.car }), "link");
      setChildren(this.#facts, link && element("p", "", "Driver ", link));
    }
    setChildren(this.#history, ...historyLines(order?.history ?? [], now));
    setChildren(this.#why, ...(order?.why ?? []).map((sentence) => element("p", "", sentence)));
    this.#whyTitle.hidden = !order;
    const stops = (order?.ends ?? []).map((place, index) => ({ letter: "AB"[index], place }));
    this.map.marks = { stops, car: isDriver ? answer.id : answer.car };
  }

  #showStatus(status) {
    this.#status.className = `badge ${status.replaceAll(" ", "_")}`;
    setText(this.#status, status);
  }
}
