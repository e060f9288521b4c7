// The page's side of the talk with the service: it sends the outbox, and keeps the driver's record fresh.

import { isRefusal, Outbox } from "./outbox.js";
import { load, save } from "./saved.js";
import { endsJob, OFF_DUTY, shiftOf, withTaps } from "./shift.js";
import { closedRide, lapsed, lostJob, refused, TAKEN_OFF_DUTY } from "./words.js";

const RETRY_MS = 3000;
/** How often the record is read while the stream of events works. Without the stream, it is read at each retry. */
const REREAD_MS = 15000;
/** How long a tap that was sent is believed, if the record does not bear it out. */
const BELIEVED_S = 30;
/** The stream can be a moment ahead of the record, which is then read again this soon, for at most so long. */
const [CATCH_UP_MS, MAX_BEHIND_MS] = [300, 5000];
const MAX_NOTICES = 20;

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

export class Office {
  /** The error of the last attempt to reach the service, or null if it worked. */
  trouble = null;
  /** All that survives a reload, beside the outbox. */
  kept;
  #api;
  #driverId;
  #clock;
  #onChange;
  #stopping = new AbortController();
  #wake = () => {};
  #readAt = -Infinity;
  #isStreaming = false;
  /** The `time` of the last record in the stream, and when it came. */
  #streamed = { time: 0, at: -Infinity };

  constructor(api, driverId, clock, onChange) {
    [this.#api, this.#driverId, this.#clock, this.#onChange] = [api, driverId, clock, onChange];
    this.outbox = new Outbox(api, driverId, clock);
    this.kept = load(`shift.${driverId}`) ?? { city: {}, record: null, shift: OFF_DUTY, sent: [], notices: [] };
  }

  start() {
    this.#talk();
    this.#listen();
  }

  stop() {
    this.#stopping.abort();
  }

  /** Stop, and wipe the riders' details from the phone. Reports that were not sent stay for the next link. */
  leave() {
    this.stop();
    save(`shift.${this.#driverId}`, null);
  }

  report(report) {
    this.outbox.add(report);
    if (report.type !== "position") this.keep({ shift: withTaps(this.kept.shift, [report], this.kept.shift) });
    this.#wake();
  }

  keep(changes) {
    if (this.#stopping.signal.aborted) return;
    save(`shift.${this.#driverId}`, Object.assign(this.kept, changes));
    this.#onChange();
  }

  /** Show something until the driver dismisses it. */
  notify(notice) {
    this.keep({ notices: [...this.#noticesBut(notice), notice].slice(-MAX_NOTICES) });
  }

  dismiss(notice) {
    this.keep({ notices: this.#noticesBut(notice) });
  }

  #noticesBut({ about, text }) {
    return this.kept.notices.filter((each) => (each.about ?? each.text) !== (about ?? text));
  }

  reread() {
    this.#readAt = -Infinity;
    this.#wake();
  }

  async #talk() {
    while (!this.#stopping.signal.aborted) {
      const woken = new Promise((resolve) => {
        this.#wake = resolve;
      });
      try {
        await this.#exchange();
        this.trouble = null;
      } catch (error) {
        if (error.status === undefined) reportError(error);
        this.trouble = error;
      }
      this.#onChange();
      await Promise.race([woken, pause(this.#isBehind ? CATCH_UP_MS : RETRY_MS)]);
    }
  }

  get #isBehind() {
    const { time, at } = this.#streamed;
    return time > (this.kept.record?.time ?? 0) && performance.now() - at < MAX_BEHIND_MS;
  }

  async #exchange() {
    if (!this.#clock.isChecked || this.trouble) {
      this.#clock.set((await this.#api.get("/v1/me")).time);
      this.keep({ city: await this.#api.get("/v1/city") });
      this.#readAt = -Infinity;
    }
    while (!this.outbox.isEmpty && !this.#stopping.signal.aborted) {
      const { reports, refusal } = await this.outbox.sendNext();
      const [first] = reports;
      if (refusal) {
        this.notify(refused(reports, refusal));
        // The screen went on as if the tap had worked, and must go back without a second notice.
        this.keep({ shift: this.#shiftBy(this.kept.record) });
      } else if (first.type !== "position") {
        this.keep({ sent: [...this.kept.sent, { ...first, sentAt: this.#clock.now() }] });
      }
    }
    if (performance.now() - this.#readAt < (this.#isStreaming && !this.#isBehind ? REREAD_MS : 0)) return;
    this.#readAt = performance.now();
    await this.#allowForStoppedWorkers();
    this.#take(await this.#readRecord());
  }

  /** While no worker runs, the taps that were sent wait in Kafka, so their time to be borne out starts afresh. */
  async #allowForStoppedWorkers() {
    const now = this.#clock.now();
    const wereStopped = !this.kept.city.has_workers;
    if (!wereStopped && !this.kept.sent.some((tap) => now - tap.sentAt > BELIEVED_S / 3)) return;
    this.keep({ city: await this.#api.get("/v1/city") });
    if (wereStopped || !this.kept.city.has_workers)
      this.keep({ sent: this.kept.sent.map((tap) => ({ ...tap, sentAt: now })) });
  }

  async #readRecord() {
    try {
      return await this.#api.get(`/v1/drivers/${encodeURIComponent(this.#driverId)}`);
    } catch (error) {
      if (error.status === 404 && isRefusal(error)) return null; // It has not been on duty lately.
      throw error;
    }
  }

  #shiftBy(record) {
    const { shift, sent } = this.kept;
    return withTaps(shiftOf(record, shift), [...sent, ...this.outbox.taps], shift);
  }

  #take(record) {
    const before = this.kept.shift;
    this.#settle(shiftOf(record, before));
    const shift = this.#shiftBy(record);
    this.keep({ record, shift });
    if (shift.duty === "off" && before.duty !== "off") this.notify(TAKEN_OFF_DUTY);
    const accountedFor = [
      ...shift.stops.map(({ order_id }) => order_id),
      ...this.kept.notices.map(({ about }) => about),
    ];
    for (const stop of before.stops) {
      if (stop.kind === "dropoff" && !accountedFor.includes(stop.order_id)) this.notify(lostJob(stop));
    }
  }

  /** Forget the sent taps that the record bears out, and those that it has not in time. */
  #settle(recorded) {
    const after = (taps) => withTaps(recorded, taps, this.kept.shift);
    // A tap that ends a job always stays its full time: the job may yet come back for a moment, by a late pickup.
    const endings = this.kept.sent.filter(endsJob);
    const open = same(after(this.kept.sent), after(endings)) ? endings : this.kept.sent;
    const isOld = (tap) => this.#clock.now() - tap.sentAt > BELIEVED_S;
    for (const tap of open) if (isOld(tap) && !same(after([tap]), recorded)) this.notify(lapsed(tap));
    this.kept.sent = open.filter((tap) => !isOld(tap));
  }

  /** Each event about this driver or its orders is a cue to read the record again. None is missed in a dead spot. */
  async #listen() {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        for await (const { type, id, data } of this.#api.events(signal, this.kept.lastEvent)) {
          if (type === "trip" && data.state === "completed") this.#noteEnding(data);
          if (type === "driver") this.#streamed = { time: data.time, at: performance.now() };
          if (id) this.keep({ lastEvent: id });
          this.#isStreaming = true;
          this.reread();
        }
      } catch (error) {
        // Reading the record shows any other trouble, and stands in for the stream.
        if (error.code === "events_gone") this.keep({ lastEvent: null });
      }
      this.#isStreaming = false;
      await pause(RETRY_MS);
    }
  }

  /** A ride that others have ended has no fare, and only its trip tells whether one can still be given. */
  #noteEnding(trip) {
    const isIts = ({ order_id }) => order_id === trip.order_id;
    const isReported = [...this.kept.sent, ...this.outbox.taps].filter(endsJob).some(isIts);
    if ((trip.reason === "operator" || trip.inferred) && !isReported && trip.fare === undefined) {
      const details = this.kept.shift.stops.find(isIts)?.job.details;
      this.notify(closedRide({ ...trip, details: { name: details?.name } }));
    } else this.dismiss({ about: trip.order_id });
  }
}

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
