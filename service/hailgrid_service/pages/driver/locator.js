// The phone's positions, and the reason when there are none.

const SEND_EVERY_MS = 5000;
/** Some browsers say nothing while the car stands. Asking afresh gets an answer, if there is one. */
const ASK_AGAIN_MS = 10000;
const LOST_MS = 25000;
const ROUGH_M = 200;
/** Slower than this, a receiver's heading is noise. */
const MOVING_MPS = 1;

export class Locator {
  /** The last fix, as `lat`, `lon` and perhaps `bearing`. */
  #fix = null;
  #accuracyM = 0;
  #onFix;
  #onChange;
  #watch = null;
  #isDenied = false;
  #times = { started: 0, asked: 0, heard: -Infinity, sent: -Infinity };

  /** `onFix` gets a fix every few seconds. */
  constructor(onFix, onChange) {
    [this.#onFix, this.#onChange] = [onFix, onChange];
  }

  /** Where the car is, or null if that is not known. */
  get fix() {
    return this.#watch !== null && performance.now() - this.#times.heard < LOST_MS ? this.#fix : null;
  }

  /** Null, or what is wrong: "insecure", "unsupported", "denied", "lost" or "rough". */
  get fault() {
    if (!isSecureContext) return "insecure";
    if (!navigator.geolocation) return "unsupported";
    if (this.#isDenied) return "denied";
    if (this.#watch === null) return null;
    if (this.fix) return this.#accuracyM > ROUGH_M ? "rough" : null;
    return performance.now() - this.#times.started > LOST_MS ? "lost" : null;
  }

  /** Call it every second. While `isWanted` is false, the phone is not asked where it is. */
  tend(isWanted) {
    const [now, times] = [performance.now(), this.#times];
    const isQuiet = now - Math.max(times.asked, times.heard) > ASK_AGAIN_MS;
    if (this.#watch === null) times.started = now;
    else if (!isWanted || isQuiet) {
      navigator.geolocation.clearWatch(this.#watch);
      this.#watch = null;
    }
    if (!isWanted) times.heard = -Infinity;
    else if (this.#watch === null && isSecureContext && navigator.geolocation) this.#ask();
    // A fix that came too soon after the last is sent now, in case no other follows.
    if (this.fix && times.heard > times.sent) this.#send();
  }

  #ask() {
    this.#times.asked = performance.now();
    this.#watch = navigator.geolocation.watchPosition(
      ({ coords }) => this.#hear(coords),
      (error) => {
        this.#isDenied = error.code === error.PERMISSION_DENIED;
        this.#onChange();
      },
      { enableHighAccuracy: true, maximumAge: 0 },
    );
  }

  #hear({ latitude, longitude, accuracy, heading, speed }) {
    this.#isDenied = false;
    // A guess from a mast, between two good fixes, would make the car jump.
    if (accuracy > ROUGH_M && this.fix && this.#accuracyM <= ROUGH_M) return;
    const isMoving = Number.isFinite(heading) && (speed ?? MOVING_MPS) >= MOVING_MPS;
    this.#fix = { lat: latitude, lon: longitude, bearing: isMoving ? Math.round(heading) % 360 : undefined };
    [this.#accuracyM, this.#times.heard] = [accuracy, performance.now()];
    this.#send();
    this.#onChange();
  }

  #send() {
    if (performance.now() - this.#times.sent < SEND_EVERY_MS) return;
    this.#times.sent = performance.now();
    this.#onFix(this.#fix);
  }
}
