// What the driver is told.

import { roughly } from "/map/words.js";

const TAPS = {
  online: "going on duty",
  offline: "going off duty",
  pause: "your break",
  hailed: "your street hail",
  accepted: "your acceptance",
  declined: "your decline",
  arrived: "your arrival",
  picked_up: "your pickup",
  dropped_off: "your drop-off",
  no_show: "your no-show",
};

export const DUTIES = {
  off: { badge: "Off duty", title: "You are off duty", text: "You get no jobs, and your position is not sent." },
  on: { badge: "On duty", title: "Waiting for a job", text: "Keep this page on the screen." },
  break: {
    badge: "On a break",
    title: "You are on a break",
    text: "You get no new jobs. The office still sees your car.",
  },
  away: { badge: "Away", title: "You missed some offers", text: "You get no more until you say that you are back." },
  hailed: {
    badge: "Street hail",
    title: "You have a rider from the street",
    text: "You get no jobs until you are free.",
  },
  stalled: { badge: "Not moving", title: "Your car did not move", text: "So its jobs went to other cars." },
};

export const LOCATOR_FAULTS = {
  insecure: "This page cannot get your position, because its address does not start with https. Tell the office.",
  unsupported: "This browser cannot give your position. Try another browser.",
  denied: "This page is not allowed your position. Allow location for it in the browser's settings, and reload.",
  lost: "The browser has stopped giving positions. Check that location is on. Without it you lose your jobs.",
  rough: "Your position is only a rough guess. Turn on precise location.",
};

export const NO_WORKERS = "The dispatcher is not running, so no new job comes. What you tap is kept for it.";

export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;

export const riderOf = (job) => job.details?.name || `order ${job.order_id}`;

function tapName({ type, order_id, fare }) {
  return (
    TAPS[type] + (order_id ? ` of order ${order_id}` : "") + (fare === undefined ? "" : `, with a fare of ${fare}`)
  );
}

export function refused(reports, cause) {
  const what = reports[0].type === "position" ? counted(reports.length, "position") : tapName(reports[0]);
  return { text: `The office refused ${what}: ${cause}` };
}

export const lapsed = (tap) => ({
  text: `The dispatcher has not acted on ${tapName(tap)}. Try again, or call the office.`,
});

// A notice has a `text`. It replaces an earlier one that is `about` the same thing, and rings unless it `isQuiet`.

export const TAKEN_OFF_DUTY = { text: "Your shift has ended, or the office has ended it." };

export function lostJob({ job, progress }) {
  if (progress === "offered") return { text: "You missed an offer, or it was taken back." };
  if (progress === "on_board") return { about: job.order_id, text: `The ride of ${riderOf(job)} is no longer yours.` };
  return { text: `Do not pick up ${riderOf(job)}. The job was cancelled, or went to another car.` };
}

/** After a drop-off that was inferred, or the desk's, the dispatcher still takes the fare. */
export function closedRide(job) {
  const text = job.inferred
    ? `The ride of ${riderOf(job)} seemed over, and was closed.`
    : `The office closed the ride of ${riderOf(job)}.`;
  return { about: job.order_id, job, text };
}

export const wasHidden = (seconds) => ({
  about: "being hidden",
  isQuiet: true,
  text: `This page sent no position for ${roughly(seconds)}, while it was off the screen.`,
});

export function unreached({ status, message }, taps) {
  const cause = status ? `The office cannot take reports: ${message}` : "No connection.";
  const kept = taps
    ? `${counted(taps, "report")} will be sent when it is back.`
    : "What you tap is kept, and sent later.";
  return `${cause.replace(/\.?$/, ".")} ${kept}`;
}
