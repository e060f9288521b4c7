// A signed-in driver's page: it joins the office, the phone's positions and the screen.

import { byId, setText } from "/map/dom.js";
import { Actions } from "./actions.js";
import { Clock } from "./clock.js";
import { Locator } from "./locator.js";
import { Office } from "./office.js";
import { canRing, keepAwake, ring } from "./phone.js";
import { ask } from "./questions.js";
import { canSave } from "./saved.js";
import * as screen from "./screen.js";
import { isOpen, termsOf } from "./shift.js";
import { LOCATOR_FAULTS, NO_WORKERS, unreached, wasHidden } from "./words.js";

/** A position that is older than this no longer says where the car is. */
const FRESH_S = 30;

export class Cab {
  #clock = new Clock();
  #office;
  #locator;
  #actions;
  #onEnd;
  #timer = null;
  /** Whether the driver has asked to go on duty, which must wait for a position. */
  #isStarting = false;
  /** The stop that the driver has chosen out of turn. */
  #chosen = null;
  #rungFor = new Set();
  #hiddenAt = null;
  #hasTracker = false;

  /** `onEnd` is called when the driver signs out, or with the number of unsent taps when the token is refused. */
  constructor(api, driverId, onEnd) {
    const draw = () => this.#draw();
    this.#office = new Office(api, driverId, this.#clock, draw);
    this.#locator = new Locator((fix) => this.#isAtWork && this.#reportAt("position", fix), draw);
    this.#actions = new Actions(this.#office, this.#clock, () => this.#setStarting(true));
    this.#onEnd = onEnd;
  }

  start() {
    const { car = {} } = this.#office.kept;
    [byId("seats").value, byId("tags").value] = [car.seats ?? "", car.tags?.join(", ") ?? ""];
    byId("car").addEventListener("submit", (event) => event.preventDefault());
    addEventListener("online", () => this.#office.reread());
    document.addEventListener("visibilitychange", () => this.#noteVisibility());
    this.#timer = setInterval(() => this.#tick(), 1000);
    this.#office.start();
    this.#tick();
  }

  stop() {
    clearInterval(this.#timer);
    this.#timer = null;
    this.#office.stop();
    this.#locator.tend(false);
    keepAwake(false);
    byId("question").close();
  }

  get #isAtWork() {
    const { duty, stops } = this.#office.kept.shift;
    return duty !== "off" || stops.length > 0;
  }

  /** The car's position, if something other than this page, such as a tracker app, has just given it. */
  get #trackedAt() {
    const { record, placedAt = 0 } = this.#office.kept;
    const isTracked =
      record?.sends_positions && record.position_time > Math.max(placedAt + 1, this.#clock.now() - FRESH_S);
    return isTracked ? { lat: record.lat, lon: record.lon } : null;
  }

  #tick() {
    this.#locator.tend(this.#isAtWork || this.#isStarting);
    keepAwake(this.#isAtWork);
    this.#hasTracker ||= Boolean(this.#trackedAt);
    this.#draw();
  }

  #reportAt(type, fields) {
    this.#office.report({ type, ...fields });
    this.#office.keep({ placedAt: this.#clock.now() });
  }

  #setStarting(isStarting) {
    this.#isStarting = isStarting && (this.#isAtWork || byId("car").reportValidity());
    this.#tick();
  }

  #goOnDutyAt(place) {
    this.#isStarting = false;
    const { record } = this.#office.kept;
    if (this.#isAtWork && record && record.state !== "offline") {
      this.#reportAt("online", { ...termsOf(record), ...place });
      return;
    }
    const tags = byId("tags")
      .value.split(",")
      .map((tag) => tag.trim())
      .filter(Boolean);
    const car = { seats: Number(byId("seats").value) || undefined, tags };
    this.#office.keep({ car });
    this.#reportAt("online", { ...car, ...place });
  }

  /** A browser gives no positions to a page that is off the screen, so say how long that lasted. */
  #noteVisibility() {
    const { placedAt } = this.#office.kept;
    const gapS = this.#clock.now() - Math.max(placedAt ?? 0, this.#hiddenAt ?? Infinity);
    if (!document.hidden && this.#isAtWork && !this.#hasTracker && gapS > FRESH_S) this.#office.notify(wasHidden(gapS));
    this.#hiddenAt = document.hidden ? this.#clock.now() : null;
    this.#office.reread();
  }

  #end(unsentTaps) {
    this.stop();
    this.#office.leave();
    this.#onEnd(unsentTaps);
  }

  #draw() {
    if (this.#timer === null) return;
    const office = this.#office;
    if (office.trouble?.status === 401) return this.#end(office.outbox.taps.length);
    const place = this.#isStarting && (this.#locator.fix ?? this.#trackedAt);
    if (place) this.#goOnDutyAt(place);

    const { shift, record, city, notices, breakUntil } = office.kept;
    const now = this.#clock.now();
    const open = shift.stops.filter(isOpen);
    const offers = open.filter(({ progress }) => progress === "offered");
    const loud = notices.filter(({ isQuiet }) => !isQuiet);
    this.#ringFor([...offers.map(({ order_id }) => order_id), ...loud.map(({ about, text }) => about ?? text)]);
    const isChosen = ({ order_id, kind }) => order_id === this.#chosen?.order_id && kind === this.#chosen.kind;
    const stop = open.find(isChosen) ?? offers[0] ?? open[0];

    screen.showDuty(shift.duty);
    screen.showWarnings(this.#warnings());
    screen.showNotices(
      notices,
      now,
      (notice) => office.dismiss(notice),
      async (notice) => (await this.#actions.dropOff(notice.job)) && office.dismiss(notice),
    );
    if (stop) screen.showStop(stop, city, now);
    else screen.showFree(shift.duty, record, breakUntil, now);
    screen.showPlan(shift.stops, stop, now, (chosen) => {
      this.#chosen = chosen;
      screen.scrollToTop();
      this.#draw();
    });
    screen.showCountdown(stop, city, now);
    screen.showActions(stop?.order_id, this.#actionsAt(stop, shift.duty));
    byId("car").hidden = this.#isAtWork;
    setText(byId("sending"), this.#sending());
  }

  #actionsAt(stop, duty) {
    const stopWaiting = { label: "Stop waiting for a position", act: () => this.#setStarting(false) };
    if (stop) return this.#actions.atStop(stop, duty);
    if (this.#isStarting) return [null, stopWaiting];
    const isSure = () => ask("Sign out?", "You will need your link to sign in again.", { "Sign out": true });
    const signOut = { label: "Sign out", act: async () => (await isSure()) && this.#end() };
    const maySignOut = duty === "off" && this.#office.outbox.isEmpty;
    return [...this.#actions.whenFree(duty), ...(maySignOut ? [signOut] : [])];
  }

  #ringFor(causes) {
    if (causes.some((cause) => !this.#rungFor.has(cause))) {
      ring();
      this.#chosen = null;
      screen.scrollToTop();
    }
    this.#rungFor = new Set(causes);
  }

  #warnings() {
    const { trouble, outbox, kept } = this.#office;
    return [
      trouble && unreached(trouble, outbox.taps.length),
      !trouble && kept.city.has_workers === false && NO_WORKERS,
      !this.#trackedAt && LOCATOR_FAULTS[this.#locator.fault],
      !canSave && "This browser keeps nothing for the page. A reload loses any report that is not sent.",
    ].filter(Boolean);
  }

  #sending() {
    if (!this.#isAtWork && !this.#isStarting) return "";
    if (!this.#locator.fix)
      return this.#trackedAt ? "Your tracker app is sending your position." : "Looking for your position.";
    if (this.#office.trouble) return "";
    const sound = canRing() ? "" : " Touch the screen once, so that it can ring for a new job.";
    return `Your position is sent while this page is on the screen.${sound}`;
  }
}
