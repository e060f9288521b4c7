// The reports that the service has yet to take. They are kept on the phone, and sent in the order they were made.
//
// A report is a driver's event of docs/reference/messages.md, or a `no_show`. Those that are not positions are called taps.

import { load, save } from "./saved.js";

const MAX_POSITIONS = 1500;
const MAX_BATCH = 100;
/** The dispatcher takes two reports with one time for a repeat. */
const APART_S = 0.001;

const isPosition = (report) => report.type === "position";

/** Whether the service itself said no, and not a proxy or a hotspot, so that asking again is useless. */
export const isRefusal = ({ status, code }) =>
  !["unreachable", "not_the_service"].includes(code) &&
  status >= 400 &&
  status < 500 &&
  ![401, 408, 429].includes(status);

export class Outbox {
  #api;
  #driverId;
  #clock;
  #reports;

  constructor(api, driverId, clock) {
    [this.#api, this.#driverId, this.#clock] = [api, driverId, clock];
    this.#reports = load(`outbox.${driverId}`) ?? [];
  }

  get isEmpty() {
    return !this.#reports.length;
  }

  get taps() {
    return this.#reports.filter((report) => !isPosition(report));
  }

  add(report) {
    const time = Math.max(this.#clock.now(), (this.#reports.at(-1)?.time ?? 0) + APART_S);
    let reports = [...this.#reports, { ...report, time }];
    // In a long dead spot, every second position gives way. No tap ever does.
    if (reports.filter(isPosition).length > MAX_POSITIONS) {
      let seen = 0;
      reports = reports.filter((each) => !isPosition(each) || seen++ % 2 === 0);
    }
    this.#keep(reports);
  }

  /**
   * Send the first tap, or the first run of positions. The service refuses a batch whole, so a tap goes alone.
   * Returns them, with the `refusal` if there was one. After any other error they stay, and it is thrown.
   */
  async sendNext() {
    this.#dateNoneAhead();
    const firstTap = this.#reports.findIndex((report) => !isPosition(report));
    const reports = this.#reports.slice(0, firstTap < 0 ? MAX_BATCH : Math.min(firstTap || 1, MAX_BATCH));
    let refusal = null;
    try {
      await this.#post(reports);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      refusal = error.message;
    }
    this.#keep(this.#reports.filter((report) => !reports.includes(report)));
    return { reports, refusal };
  }

  #post(reports) {
    const [{ type, order_id }] = reports;
    const path = `/v1/drivers/${encodeURIComponent(this.#driverId)}`;
    return type === "no_show"
      ? this.#api.post(`${path}/no-show`, { order_id })
      : this.#api.post(`${path}/events`, reports);
  }

  /** If the phone's clock was put forward in a dead spot, some times lie in the future, and would be refused. */
  #dateNoneAhead() {
    let latest = this.#clock.now();
    for (const report of [...this.#reports].reverse()) {
      report.time = Math.min(report.time, latest);
      latest = report.time - APART_S;
    }
  }

  #keep(reports) {
    this.#reports = reports;
    save(`outbox.${this.#driverId}`, reports.length ? reports : null);
  }
}
