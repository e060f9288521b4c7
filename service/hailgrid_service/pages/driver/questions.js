// The sheet that asks before a step which cannot be undone.

import { byId, element } from "/map/dom.js";

/**
 * `answers` maps each button's label to its value. Gives the chosen value, or undefined if the driver went back.
 * With `hasFare`, the sheet also has the field for the fare.
 */
export function ask(title, text, answers, hasFare = false) {
  const sheet = byId("question");
  byId("question-title").textContent = title;
  byId("question-text").textContent = text;
  byId("fare-field").hidden = byId("fare").disabled = !hasFare;
  const kind = Object.keys(answers).length === 1 ? "primary" : "";
  const buttons = Object.keys(answers).map((label) => element("button", { className: kind, value: label }, label));
  byId("answers").replaceChildren(...buttons);
  sheet.returnValue = "";
  sheet.showModal();
  return new Promise((resolve) => {
    sheet.addEventListener("close", () => resolve(answers[sheet.returnValue]), { once: true });
  });
}

/** Gives `{fare}`, with no fare if the field was left empty, or undefined if the driver went back. */
export async function askFare(rider, job, currency) {
  const field = byId("fare");
  byId("fare-label").textContent = currency ? `Fare, in ${currency}` : "Fare";
  // The price of an open-ended ride is only the tariff's minimum.
  field.value = job.open_ended ? "" : (job.price?.toFixed(2) ?? "");
  const answer = ask(`Drop off ${rider}`, "Give what the rider paid.", { "Finish the ride": true }, true);
  field.select();
  if (!(await answer)) return undefined;
  return { fare: field.value.trim() ? Number(field.value.replace(",", ".")) : undefined };
}
