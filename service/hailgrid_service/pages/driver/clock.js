// The service's time, by which every report is dated, however wrong the phone's own clock is.

import { load, save } from "./saved.js";

const JUMP_S = 2;

/** This changes when the phone's clock is set. On some phones it also grows during sleep. */
const startedAt = () => (Date.now() - performance.now()) / 1000;

export class Clock {
  #aheadS = load("clock") ?? 0;
  #startedAt = startedAt();
  #checked = false;

  /** In Unix seconds. */
  now() {
    const jumpS = startedAt() - this.#startedAt;
    if (Math.abs(jumpS) > JUMP_S) {
      // Only a jump back is surely a change of the clock.
      if (jumpS < 0) this.#setAhead(this.#aheadS + jumpS);
      [this.#startedAt, this.#checked] = [startedAt(), false];
    }
    return Date.now() / 1000 - this.#aheadS;
  }

  /** Whether the service has given its time since the page opened and since the phone's clock last jumped. */
  get isChecked() {
    this.now();
    return this.#checked;
  }

  set(serviceTime) {
    this.#setAhead(Date.now() / 1000 - serviceTime);
    [this.#startedAt, this.#checked] = [startedAt(), true];
  }

  #setAhead(aheadS) {
    this.#aheadS = aheadS;
    save("clock", aheadS);
  }
}
