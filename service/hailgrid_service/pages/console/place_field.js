// A field for a pickup or a drop-off: a named place, an address, "latitude, longitude", or a tap on the map.

import { button, element, setText } from "/map/dom.js";
import { inUnits } from "/map/view.js";
import { degrees } from "../shared/amounts.js";
import { causeOf } from "./labels.js";
import { input, labelled } from "./parts.js";

const MAX_CHOICES = 6;
const DEGREES = /^\s*(-?\d+(?:\.\d+)?)\s*[,\s]\s*(-?\d+(?:\.\d+)?)\s*$/;

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

export class PlaceField {
  /** A latitude and a longitude, or null. */
  point = null;
  /** Whether the words came with the point, and so are wrong for any other. */
  #isNamed = false;
  #choices = element("ul");
  #note = element("p", { className: "soft", role: "status" });

  /** `onChange` is told whether the point may be off screen. `onAim` is called when the next tap should come here. */
  constructor(desk, name, onChange, onAim = () => {}) {
    Object.assign(this, { desk, name, onChange });
    const placeholder = desk.board.city.has_geocoder ? "Place, or address and Enter" : "Place, or a point on the map";
    this.field = input({ placeholder, maxLength: 200, oninput: () => this.#typed(), onfocus: onAim });
    const aim = () => {
      onAim();
      desk.map.canvas.focus();
    };
    this.aim = Object.assign(button("Map", aim, "plain"), { ariaLabel: `Choose the ${name.toLowerCase()} on the map` });
    this.box = element("div", "place", labelled(name, this.field), this.aim, this.#choices, this.#note);
    this.field.addEventListener("change", () => this.point && onChange(true));
    this.box.addEventListener("keydown", (event) => this.#pressed(event));
  }

  /** The words for the driver, or null if there are only numbers. */
  get address() {
    return DEGREES.test(this.field.value) ? null : this.field.value.trim() || null;
  }

  get place() {
    return this.point && inUnits(...this.point);
  }

  /** Words that were typed stay, as the address of the point. */
  tap(point) {
    const rounded = point.map((value) => Number(value.toFixed(6)));
    if (this.#isNamed || !this.address) this.field.value = degrees(...rounded);
    this.#settle(rounded, false, false);
  }

  /** Say that a point is needed, and give the field the focus. */
  demand() {
    setText(this.#note, `The ${this.name.toLowerCase()} needs a point. Choose a place, or a spot on the map.`);
    this.field.focus();
  }

  #settle(point, isNamed, reveal) {
    [this.point, this.#isNamed] = [point, isNamed];
    this.#offer([], point && this.address ? `At ${degrees(...point)}` : "");
    this.onChange(reveal);
  }

  #typed() {
    const [lat, lon] = DEGREES.exec(this.field.value)?.slice(1).map(Number) ?? [];
    const isPoint = Math.abs(lat) <= 90 && Math.abs(lon) <= 180;
    this.#settle(isPoint ? [lat, lon] : null, false, false);
    if (!isPoint) this.#offer(this.#named(), "");
  }

  #named() {
    const wanted = folded(this.field.value);
    return wanted ? this.desk.board.landmarks.filter(({ name }) => folded(name).includes(wanted)) : [];
  }

  #offer(places, note) {
    const rows = places.slice(0, MAX_CHOICES).map((place) =>
      element(
        "li",
        "",
        button(place.name, () => this.#take(place)),
      ),
    );
    this.#choices.replaceChildren(...rows);
    setText(this.#note, note);
  }

  #take({ name, lat, lon }) {
    this.field.value = name;
    this.field.focus();
    this.#settle([lat, lon], true, true);
  }

  #pressed(event) {
    const stops = [this.field, ...this.#choices.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter" && event.target === this.field) this.#lookUp();
    else return;
    event.preventDefault();
  }

  /** Addresses are asked for only at Enter, since public geocoders forbid a request for each key. */
  async #lookUp() {
    const [text, named, { api, board, map }] = [this.field.value, this.#named(), this.desk];
    if (this.point) return this.onChange(true);
    if (!text.trim()) return;
    const exact = named.find(({ name }) => folded(name) === folded(text));
    const only = exact ?? (named.length === 1 && !board.city.has_geocoder ? named[0] : null);
    if (only) return this.#take(only);
    if (!board.city.has_geocoder)
      return this.#offer(named, named.length ? "" : "No place has this name. Choose its spot on the map.");
    this.#offer(named, "Searching…");
    const [lat, lon] = map.view.degreesAt().map((value) => value.toFixed(2));
    const near = map.view.showsCity ? { lat, lon } : {};
    const answer = await api
      .get(`/v1/addresses?${new URLSearchParams({ q: text, ...near })}`)
      .catch((error) => ({ error }));
    if (text !== this.field.value || this.point) return;
    const found = [...named.slice(0, 2), ...(answer.items ?? [])];
    const credit = found.length
      ? "Addresses © OpenStreetMap contributors"
      : "Nothing was found. Choose its spot on the map.";
    this.#offer(found, answer.error ? causeOf(answer.error) : credit);
  }
}
