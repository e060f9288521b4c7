// The panel of one order: its facts, the desk's actions on it, why it stands as it does, and its history.

import { button, element, setChildren } from "/map/dom.js";
import { historyLines } from "/map/story.js";
import { inUnits } from "/map/view.js";
import { roughly, spaced, when } from "/map/words.js";
import { currencyOf, kilometres, money } from "../shared/amounts.js";
import { orderPath } from "./board.js";
import { capital, detailsOf, isOpen, nameOf, placeOf, toneOf, wantedAt } from "./labels.js";
import { historyOf, reasonOf } from "./order_history.js";
import { assignStep, cancelStep, changeStep, finishStep } from "./order_steps.js";
import { copyField, facts, Outcome } from "./parts.js";

const PENDING = "Sent, but no worker has answered yet. It takes effect when one reads it.";

export class OrderView {
  #facts = element("dl");
  #actions = element("div", "buttons");
  #stepBox = element("div");
  #link = element("div");
  #why = element("div");
  #history = element("ol", "history");
  #step = null;
  /** The drop-off that a change would give it. */
  #newPlace = null;

  constructor(desk, thing, order) {
    Object.assign(this, { desk, thing, body: element("div", "stack") });
    this.outcome = new Outcome(this.body);
    const history = element("div", "", element("h3", "", "History"), this.#history);
    this.body.append(this.#facts, this.#actions, this.#stepBox, ...this.outcome.lines, this.#link, this.#why, history);
    this.#link.append(copyField("The rider's link", order.tracking_url));
    this.#show(order);
    this.#explain();
  }

  static async of(desk, thing) {
    return new OrderView(desk, thing, await desk.api.get(orderPath(thing.id)));
  }

  /** An order that has ended is read again only when an event has told of it. */
  async refresh(hasChanged) {
    if (isOpen(this.order) || hasChanged) this.#show(await this.desk.api.get(orderPath(this.thing.id)));
    await this.#explain();
  }

  tap(degrees, thing) {
    this.#step?.tap?.(degrees, thing);
    return Boolean(this.#step?.tap);
  }

  back() {
    const hadStep = Boolean(this.#step);
    if (hadStep) this.#setStep(null);
    return hadStep;
  }

  #show(order) {
    if (order.ordered_at === this.order?.ordered_at && order.version < this.order.version) return;
    const { board } = this.desk;
    if (order.version > this.order?.version) this.outcome.outdate();
    Object.assign(this, { order, title: nameOf(order), state: toneOf(order) });
    board.noteOrder(order);
    setChildren(this.#facts, ...factsOf(this.desk, order));
    setChildren(this.#actions, ...this.#actionsOf(order));
    setChildren(this.#history, ...historyLines(historyOf(order), board.now));
    this.#link.hidden = !isOpen(order);
    this.#mark();
  }

  #mark(reveal = false) {
    const { order } = this;
    const ends = [
      ["A", order.pickup_lat, order.pickup_lon],
      ...(order.via ?? []).map(({ lat, lon }, index) => [String(index + 1), lat, lon]),
      ...(order.open_ended || this.#newPlace ? [] : [["B", order.dropoff_lat, order.dropoff_lon]]),
    ];
    const stops = ends.map(([letter, lat, lon]) => ({ letter, place: inUnits(lat, lon) }));
    const line = this.#newPlace ? null : (order.route ?? order.track);
    this.marks = {
      stops: this.#newPlace ? [...stops, { letter: "B", place: this.#newPlace }] : stops,
      route: line?.coordinates.map(([lon, lat]) => inUnits(lat, lon)),
      car: isOpen(order) ? order.driver_id : null,
    };
    this.desk.panel.update(this, reveal);
  }

  /** Only the map reads the decisions, and it keeps the recent ones. */
  async #explain() {
    const query = new URLSearchParams({ id: this.thing.id, show: "live" });
    const story = await this.desk.api.get(`/v1/map/order?${query}`).catch(() => null);
    const why =
      story?.is_explained && story.status === spaced(this.state.replace("at_risk", this.order.state)) ? story.why : [];
    setChildren(this.#why, ...(why.length ? [element("h3", "", "Why"), element("p", "", why.join(" "))] : []));
  }

  #actionsOf({ state, driver_id: driver, reserved_for: reserved, inferred }) {
    const step = (text, make) => button(text, () => this.#begin(make), "plain");
    const unassign = () => this.#act("unassign", undefined, "Taken from its driver. It will be matched again.");
    // A pickup that was only inferred may not have happened.
    const mayWait = ["booked", "waiting", "assigned"].includes(state) || (state === "on_board" && inferred);
    return [
      mayWait && step(driver ? "Reassign" : "Assign", assignStep),
      mayWait && (driver || reserved) && button("Unassign", unassign, "plain"),
      isOpen({ state }) && step("Change", changeStep),
      ["assigned", "on_board"].includes(state) && step("Finish", finishStep),
      mayWait && step("Cancel", cancelStep),
    ].filter(Boolean);
  }

  #begin(make) {
    const onPoint = (place, reveal) => {
      this.#newPlace = place;
      this.#mark(reveal);
    };
    this.outcome.say();
    this.#setStep(
      make(
        this.desk,
        this.order,
        (...request) => this.#act(...request),
        () => this.back(),
        onPoint,
      ),
    );
  }

  #setStep(step) {
    [this.#step, this.#newPlace, this.hint, this.#actions.hidden] = [step, null, step?.hint, Boolean(step)];
    this.#stepBox.replaceChildren(...(step ? [step.box] : []));
    this.#mark();
    const next = step ? (step.box.querySelector("input") ?? step.box.querySelector("button:last-child")) : null;
    if (this.body.isConnected) (next ?? this.desk.panel.box).focus();
  }

  #act(name, body, words) {
    return this.outcome.of(async () => {
      const answer = await this.desk.api.send("POST", `${orderPath(this.thing.id)}/${name}`, body);
      this.#show(answer.body);
      this.#setStep(null);
      return answer.status === 202 ? PENDING : words;
    });
  }
}

function factsOf({ board, open }, order) {
  const { now, city, landmarks } = board;
  const { name, phone, note, pickup_address, dropoff_address, ...others } = detailsOf(order);
  const at = (time) => time && `${when(time, now)}${time > now && isOpen(order) ? `, in ${roughly(time - now)}` : ""}`;
  const driver = order.driver_id ?? order.reserved_for;
  const isOffer = order.state === "assigned" && city.accept_within_s && !order.accepted_at;
  const aboutDriver = [
    !order.driver_id && "Reserved",
    isOffer && "Has not accepted yet",
    order.state === "assigned" && order.arrived_at && `At the pickup since ${when(order.arrived_at, now)}`,
  ];
  const hasTimes = isOpen(order) || order.state === "completed";
  const terms = [
    order.seats > 1 && `${order.seats} seats`,
    ...(order.requires ?? []),
    order.priority && `priority ${order.priority}`,
  ];
  const amount = order.fare ?? order.price;
  const meter = order.fare !== null && order.fare !== undefined ? "by the meter" : null;
  return facts(
    ["Pickup", placeOf(order, "pickup", landmarks), hasTimes && at(order.pickup_at)],
    [
      "Drop-off",
      placeOf(order, "dropoff", landmarks),
      hasTimes && (!order.open_ended || !isOpen(order)) && at(order.dropoff_at),
    ],
    ["Booked for", order.pickup_after && at(wantedAt(order))],
    ["Driver", driver && button(driver, () => open({ kind: "driver", id: driver }), "link"), aboutDriver.find(Boolean)],
    ["Phone", phone && element("a", { href: `tel:${phone.replace(/[^\d+]/g, "")}` }, phone)],
    ["Note", note],
    ...Object.entries(others).map(([key, value]) => [capital(spaced(key)), value]),
    ["Needs", terms.filter(Boolean).join(", ")],
    [
      "Price",
      Number.isFinite(amount) && money(amount, currencyOf(order, city)),
      [meter, order.distance_m && kilometres(order.distance_m)].filter(Boolean).join(", "),
    ],
    ["Ending", !isOpen(order) && order.reason && capital(reasonOf(order.reason))],
    ["Order", order.order_id, order.erased && "Its details and exact points have been erased"],
  );
}
