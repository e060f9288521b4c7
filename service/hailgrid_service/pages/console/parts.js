// Pieces that the panel's views share.

import { button, element, setText } from "/map/dom.js";
import { causeOf } from "./labels.js";

const READ_MS = 4000;

export const labelled = (text, field) => element("label", "", text, field);
export const checked = (text, field) => element("label", "check", field, text);
export const input = (traits) => element("input", { autocomplete: "off", ...traits });

export function form(className, onSubmit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return element("form", { className, onsubmit }, ...children);
}

/** The children of a `dl`. Each fact is a name, a value and perhaps a remark. One with no value is left out. */
export function facts(...rows) {
  return rows
    .filter(([, value]) => value)
    .flatMap(([name, value, remark]) => [
      element("dt", "", name),
      element("dd", "", value, remark ? element("small", "", remark) : null),
    ]);
}

/** A field for a local date and time. `seconds` reads it, and is null while it is empty. */
export function timeField(seconds) {
  const local = (time) => new Date((time - new Date(time * 1000).getTimezoneOffset() * 60) * 1000).toISOString();
  const field = input({ type: "datetime-local", required: true, value: seconds ? local(seconds).slice(0, 16) : "" });
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone.replaceAll("_", " ");
  return {
    field,
    box: labelled(`Pickup time (${zone})`, field),
    seconds: () => (field.value ? new Date(field.value).getTime() / 1000 : null),
  };
}

/** A link that can be copied. Without HTTPS a page has no clipboard, but may still copy what is selected. */
export function copyField(text, url) {
  const field = input({ readOnly: true, value: url, onfocus: () => field.select() });
  const copy = button(
    "Copy",
    async () => {
      field.select();
      const written = navigator.clipboard?.writeText(url).then(
        () => true,
        () => false,
      );
      setText(copy, (await written) || document.execCommand("copy") ? "Copied" : "Copy it by hand");
    },
    "plain",
  );
  return element("div", "copy", labelled(text, field), copy);
}

/** A question with some answers, each a text and what it does. */
export function confirmation(question, answers, onKeep) {
  const choices = Object.entries(answers).map(([text, act]) => button(text, act, "plain danger"));
  const buttons = element("div", "buttons", ...choices, button("Back", onKeep, "plain"));
  return element("div", "stack step", element("p", "", question), buttons);
}

/** Says what came of the last action, and lets only one be under way. */
export class Outcome {
  #done = element("p", { className: "done", role: "status" });
  #problem = element("p", { className: "problem", role: "alert" });
  #saidAt = 0;
  lines = [this.#done, this.#problem];

  /** `host` is marked as busy meanwhile. */
  constructor(host) {
    this.host = host;
  }

  say(done = "", problem = "") {
    this.#saidAt = performance.now();
    setText(this.#done, done);
    setText(this.#problem, problem);
    if (done || problem) (problem ? this.#problem : this.#done).scrollIntoView({ block: "nearest" });
  }

  /** Things have moved on, so a success that there has been time to read may no longer be true. */
  outdate() {
    if (performance.now() > this.#saidAt + READ_MS) setText(this.#done, "");
  }

  /** `action` gives the words for its success. */
  async of(action) {
    if (this.host.ariaBusy) return;
    this.host.ariaBusy = "true";
    this.say();
    try {
      this.say(await action());
    } catch (error) {
      const isUnknown = error.status === 0 || error.status >= 500;
      this.say("", `${isUnknown ? "Perhaps not done" : "Not done"}. ${causeOf(error)}`);
    } finally {
      this.host.ariaBusy = null;
    }
  }
}
