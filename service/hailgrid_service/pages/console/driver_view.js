// The panel of one driver: how it stands, its stops, and the link for its phone.

import { button, element, setChildren } from "/map/dom.js";
import { planList } from "/map/story.js";
import { inUnits } from "/map/view.js";
import { roughly, when } from "/map/words.js";
import { driverPath } from "./board.js";
import { nameOf } from "./labels.js";
import { confirmation, copyField, facts, Outcome } from "./parts.js";

export class DriverView {
  #facts = element("dl");
  #plan = element("div");
  #actions = element("div", "buttons");
  #step = element("div");

  /** `driver` is null for one that has not been on duty lately, or ever. */
  constructor(desk, thing, driver) {
    Object.assign(this, { desk, thing, title: `Driver ${thing.id}`, body: element("div", "stack") });
    this.outcome = new Outcome(this.body);
    this.body.append(this.#facts, this.#plan, this.#actions, this.#step, ...this.outcome.lines);
    this.#show(driver);
  }

  static async of(desk, thing) {
    return new DriverView(desk, thing, await read(desk, thing.id));
  }

  async refresh() {
    this.#show(await read(this.desk, this.thing.id));
  }

  back() {
    const hadStep = this.#step.hasChildNodes();
    if (hadStep) this.#setStep(null);
    return hadStep;
  }

  /** A driver who may have a link already would lose it, so the desk is asked first. */
  offerLink() {
    const question = "Any link that was made for this driver before will stop working.";
    this.#setStep(confirmation(question, { "Make a new link": () => this.#makeLink() }, () => this.back()));
  }

  #show(driver) {
    const { board, open, panel } = this.desk;
    const plan = driver?.plan ?? [];
    const riderOf = (id) => nameOf(board.orders.get(id) ?? { order_id: id });
    setChildren(
      this.#facts,
      ...(driver ? factsOf(driver, board.now) : facts(["State", "Not on duty in the last hour"])),
    );
    setChildren(
      this.#plan,
      ...(plan.length ? [element("h3", "", "Stops"), planList(plan, board.now, open, riderOf)] : []),
    );
    const isAtWork = driver && driver.state !== "offline";
    setChildren(
      this.#actions,
      button("Link for its phone", () => this.offerLink(), "plain"),
      isAtWork ? button("Take off duty", () => this.#offerOffDuty(), "plain") : null,
    );
    const stops = plan.map(({ lat, lon }, index) => ({ letter: String(index + 1), place: inUnits(lat, lon) }));
    Object.assign(this, { state: driver?.state, marks: { car: this.thing.id, stops } });
    panel.update(this);
  }

  #setStep(box) {
    this.#step.replaceChildren(...(box ? [box] : []));
    this.#actions.hidden = Boolean(box);
    if (this.body.isConnected) (box?.querySelector("button") ?? this.desk.panel.box).focus();
  }

  #offerOffDuty() {
    const send = () =>
      this.outcome.of(async () => {
        await this.desk.api.post(`${driverPath(this.thing.id)}/events`, { type: "offline" });
        this.back();
        return "Sent.";
      });
    const question = "Its orders that are not on board go to other cars.";
    this.#setStep(confirmation(question, { "End its shift": send }, () => this.back()));
  }

  #makeLink() {
    return this.outcome.of(async () => {
      const { url, qr_code: src } = await this.desk.api.post(`${driverPath(this.thing.id)}/token`);
      const isLocal = ["localhost", "127.0.0.1", "[::1]"].includes(new URL(url).hostname);
      const warning = isLocal
        ? "This address works only on this machine. For phones, serve behind HTTPS with --public-url."
        : !url.startsWith("https:") && "A phone gives its position only to a page on HTTPS.";
      const parts = [
        element("img", { className: "qr", src, alt: "QR code of the driver's link" }),
        copyField("The driver's link", url),
        element("p", "soft", "Whoever has it can work as this driver. It is shown only this once."),
        warning && element("p", "problem", warning),
      ];
      this.#setStep(element("div", "stack step", ...parts));
      return "";
    });
  }
}

function read({ api }, id) {
  return api.get(driverPath(id)).catch((error) => {
    if (error.code !== "unknown_driver") throw error;
    return null;
  });
}

function factsOf(driver, now) {
  const since = (time) => time && roughly(now - time);
  const position = driver.sends_positions ? `${since(driver.position_time)} old` : "It sends none";
  return facts(
    ["Position", position],
    ["Seats", `${driver.seats_taken} of ${driver.seats} taken`],
    ["Tags", driver.tags?.join(", ")],
    ["Free for", since(driver.idle_since)],
    ["Rank", driver.rank, driver.rank_place && `Place ${driver.rank_place} in the queue`],
    ["Shift ends", driver.end_time && when(driver.end_time, now)],
    ["Orders", !driver.takes_orders && "Gets no new ones"],
  );
}
