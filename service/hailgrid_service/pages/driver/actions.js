// What a driver can do next, and the report that each action makes.

import { currencyOf } from "../shared/amounts.js";
import { ask, askFare } from "./questions.js";
import { riderOf } from "./words.js";

const BREAKS = { "15 minutes": 900, "30 minutes": 1800, "1 hour": 3600, "Until I am back": Infinity };
const COMING_BACK = { break: "End the break", away: "I am back", hailed: "I am free again", stalled: "I am ready" };

const action = (label, act) => ({ label, act });

export class Actions {
  #office;
  #clock;
  #goOnDuty;

  /** `goOnDuty` reports `online` once the car's position is known. */
  constructor(office, clock, goOnDuty) {
    [this.#office, this.#clock, this.#goOnDuty] = [office, clock, goOnDuty];
  }

  /** The main action, or null, and then the others. */
  whenFree(duty) {
    const leave = action("Go off duty", () => this.#office.report({ type: "offline" }));
    if (duty === "off") return [action("Go on duty", this.#goOnDuty)];
    if (duty !== "on") return [action(COMING_BACK[duty], this.#goOnDuty), leave];
    return [null, action("Street hail", () => this.#office.report({ type: "hailed" })), this.#takeBreak(), leave];
  }

  atStop({ job, progress }, duty) {
    const tap = (type) => () => this.#office.report({ type, order_id: job.order_id });
    const sure = (type, label, title, text) =>
      action(label, async () => (await ask(title, text, { [label]: true })) && tap(type)());
    const giveBack = sure("declined", "Give it back", "Give this job back?", "You will not be offered it again.");
    const noShow = sure("no_show", "No show", `Give up on ${riderOf(job)}?`, "This cancels the order.");
    const rest = COMING_BACK[duty] ? action(COMING_BACK[duty], this.#goOnDuty) : this.#takeBreak();
    return {
      offered: [action("Accept", tap("accepted")), action("Decline", tap("declined"))],
      accepted: [action("I have arrived", tap("arrived")), giveBack, rest],
      arrived: [action("Picked up", tap("picked_up")), noShow, giveBack],
      on_board: [action("Drop off", () => this.dropOff(job)), rest],
    }[progress];
  }

  /** Returns whether the driver went through with it. */
  async dropOff(job) {
    const paid = await askFare(riderOf(job), job, currencyOf(job, this.#office.kept.city));
    if (paid) this.#office.report({ type: "dropped_off", order_id: job.order_id, ...paid });
    return Boolean(paid);
  }

  #takeBreak() {
    return action("Take a break", async () => {
      const lengthS = await ask("Take a break", "You keep the jobs that you have, and get no new ones.", BREAKS);
      if (!lengthS) return;
      const until = lengthS === Infinity ? undefined : this.#clock.now() + lengthS;
      this.#office.keep({ breakUntil: until });
      this.#office.report({ type: "pause", until });
    });
  }
}
