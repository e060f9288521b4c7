// Taking an order: its points, its time, its quote, and the rider's details.

import { button, element, setChildren, setText } from "/map/dom.js";
import { roughly, when } from "/map/words.js";
import { kilometres, money } from "../shared/amounts.js";
import { causeOf } from "./labels.js";
import { checked, form, input, labelled, timeField } from "./parts.js";
import { PlaceField } from "./place_field.js";

const REQUOTE_S = 60;
const PAST_S = 60;

const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

export class OrderForm {
  title = "New order";
  #openEnded = input({ type: "checkbox" });
  #later = input({ type: "radio", name: "when" });
  #time = timeField(null);
  #seats = input({ type: "number", min: 1, defaultValue: 1, required: true });
  #needs = input({ placeholder: "Tags, such as van" });
  #rider = {
    name: input({ maxLength: 200 }),
    phone: input({ type: "tel", maxLength: 50 }),
    note: element("textarea", { rows: 2, maxLength: 800 }),
  };
  #quoteLine = element("p", { id: "quote", className: "soft", role: "status" });
  #problem = element("p", { className: "problem", role: "alert" });
  #submit = element("button", "primary", "Place order");
  /** The ride that was last asked about, as JSON, with when that was and the promise of its quote. */
  #asked = {};
  /** A request that may have reached the service. Until it is answered, only the very same is sent again. */
  #unanswered = null;
  #isSending = false;

  /** `onEnd` is given the order that was placed, or nothing if the form was cleared. */
  constructor(desk, onEnd) {
    Object.assign(this, { desk, onEnd });
    const changed = (reveal) => this.#changed(reveal);
    this.ends = ["Pickup", "Drop-off"].map(
      (name, index) => new PlaceField(desk, name, changed, () => this.#aim(index)),
    );
    const now = input({ type: "radio", name: "when", checked: true });
    const { name, phone, note } = this.#rider;
    this.fields = element(
      "fieldset",
      { onchange: () => this.#changed() },
      ...this.ends.map((end) => end.box),
      checked("No drop-off yet: as directed", this.#openEnded),
      element(
        "div",
        { className: "pair", role: "radiogroup", ariaLabel: "When" },
        checked("Now", now),
        checked("Later", this.#later),
      ),
      this.#time.box,
      element("div", "pair", labelled("Name", name), labelled("Phone", phone)),
      element("div", "pair", labelled("Seats", this.#seats), labelled("Needs", this.#needs)),
      labelled("Note for the driver", note),
    );
    const buttons = element(
      "div",
      "buttons",
      this.#submit,
      button("Clear", () => onEnd(), "plain"),
    );
    const foot = element("div", "stack order-foot", this.#quoteLine, this.#problem, buttons);
    this.body = form("stack", () => this.#place(), this.fields, foot);
    this.#aim(0);
    this.#changed();
  }

  get isBegun() {
    return [...this.ends.map((end) => end.field), ...Object.values(this.#rider)].some((field) => field.value);
  }

  focus() {
    (this.#unanswered ? this.#submit : this.aimed.field).focus();
  }

  tap(degrees) {
    if (this.#unanswered) return true;
    this.aimed.tap(degrees);
    if (!this.ends[1].point && !this.#openEnded.checked) this.#aim(1);
    return true;
  }

  refresh() {
    if (!this.#unanswered && this.desk.board.now > this.#asked.at + REQUOTE_S) this.#quote(true);
  }

  #aim(index) {
    this.aimed = this.ends[index];
    for (const end of this.ends) end.aim.ariaPressed = String(end === this.aimed);
    this.hint = `Choose the ${this.aimed.name.toLowerCase()} on the map`;
    this.desk.panel.update(this);
  }

  #changed(reveal = false) {
    const [isLater, isOpenEnded] = [this.#later.checked, this.#openEnded.checked];
    [this.#time.box.hidden, this.#time.field.disabled, this.ends[1].box.hidden] = [!isLater, !isLater, isOpenEnded];
    if (isOpenEnded || (reveal && this.ends[0].point)) this.#aim(isOpenEnded ? 0 : 1);
    if (!this.#unanswered) setText(this.#submit, isLater ? "Book" : "Place order");
    const stops = this.#usedEnds().map(({ place }, index) => ({ letter: "AB"[index], place }));
    this.marks = { stops: stops.filter(({ place }) => place) };
    this.desk.panel.update(this, reveal);
    this.#quote();
  }

  #usedEnds() {
    return this.ends.slice(0, this.#openEnded.checked ? 1 : 2);
  }

  /** The fields that a quote depends on, or null while some are missing. */
  #ride() {
    const [pickup, dropoff] = this.#usedEnds();
    const after = this.#later.checked ? this.#time.seconds() : undefined;
    if (!pickup.point || dropoff?.point === null || after === null) return null;
    return {
      pickup_lat: pickup.point[0],
      pickup_lon: pickup.point[1],
      dropoff_lat: dropoff?.point[0],
      dropoff_lon: dropoff?.point[1],
      pickup_after: after,
      seats: Number(this.#seats.value) || 1,
      requires: this.#needs.value
        .split(",")
        .map((tag) => tag.trim())
        .filter(Boolean),
    };
  }

  /** Gives the quote of the ride as it stands, or null if there is none. It asks only if it must. */
  #quote(afresh = false) {
    const ride = this.#ride();
    const text = JSON.stringify(ride);
    if (text === this.#asked.text && !afresh) return this.#asked.quote;
    const asked = { text, at: this.desk.board.now };
    if (text !== this.#asked.text)
      setChildren(this.#quoteLine, ride ? "Asking for a quote…" : "A quote comes with the points.");
    this.#asked = asked;
    asked.quote = ride && this.#askForQuote(ride, asked);
    return asked.quote;
  }

  async #askForQuote(ride, asked) {
    const answer = await this.desk.api.post("/v1/quotes", ride).catch((error) => ({ error }));
    if (asked !== this.#asked) return null;
    setText(this.#problem, answer.error ? causeOf(answer.error) : "");
    setChildren(this.#quoteLine, ...(answer.error ? ["There is no quote."] : quoteWords(answer, ride, asked.at)));
    return answer.error ? null : answer;
  }

  async #place() {
    if (this.#isSending) return;
    this.#isSending = true;
    try {
      this.#unanswered ??= await this.#request();
      if (this.#unanswered) await this.#send(this.#unanswered);
    } finally {
      this.#isSending = false;
      this.fields.disabled = Boolean(this.#unanswered);
    }
  }

  /** Null, with the cause on screen, if the form cannot be sent as it is. */
  async #request() {
    const unplaced = this.#usedEnds().find((end) => !end.point);
    if (unplaced) {
      unplaced.demand();
      return null;
    }
    if (this.#ride().pickup_after < this.desk.board.now - PAST_S) {
      setText(this.#problem, "Time: this has passed. Give a later one, or choose Now.");
      return null;
    }
    const quote = (await this.#quote()) ?? (await this.#quote(true));
    if (!quote) return null;
    const [pickup, dropoff] = this.#usedEnds();
    const said = Object.entries(this.#rider).map(([name, field]) => [name, field.value.trim()]);
    const details = [...said, ["pickup_address", pickup.address], ["dropoff_address", dropoff?.address]];
    const given = Object.fromEntries(details.filter(([, value]) => value));
    return { key: newKey(), body: { ...this.#ride(), quote_id: quote.quote_id, details: given } };
  }

  async #send({ key, body }) {
    setText(this.#problem, "");
    try {
      this.onEnd(await this.desk.api.post("/v1/orders", body, { "Idempotency-Key": key }));
    } catch (error) {
      if (error.status === 0 || error.status === 429 || error.status >= 500) {
        setText(this.#submit, "Send again");
        setText(
          this.#problem,
          `${causeOf(error)} The order may have been placed. Sending it again cannot place it twice.`,
        );
        return;
      }
      this.#unanswered = null;
      this.#changed();
      const isExpired = error.code === "quote_expired";
      if (isExpired) await this.#quote(true);
      setText(
        this.#problem,
        isExpired ? "The quote had run out. Check the new price, and send it again." : causeOf(error),
      );
    }
  }
}

function quoteWords({ price, currency, wait_s: waitS, ride_s: rideS, distance_m: distanceM }, ride, now) {
  const isOpenEnded = ride.dropoff_lat === undefined;
  const wait = waitS === null ? "No car is in reach" : `Car in about ${roughly(waitS)}`;
  const words = [
    ride.pickup_after ? `For ${when(ride.pickup_after, now)}` : wait,
    isOpenEnded ? "the meter decides" : `${kilometres(distanceM)}, ${roughly(rideS)}`,
  ];
  return [element("b", "", `${isOpenEnded ? "From " : ""}${money(price, currency)}`), " ", words.join(" · ")];
}
