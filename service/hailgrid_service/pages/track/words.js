// What a rider is told, from the answer of GET /v1/tracking/SECRET.

import { roughly, when } from "/map/words.js";

/** A car that has not been seen for so long may be far from its dot. */
const UNSEEN_S = 60;

/** By the code of the service's answer. */
export const ENDINGS = {
  unknown_link: { title: "This link shows no ride", text: "It is very old, or a part of it is missing." },
  ride_completed: { title: "You have arrived", text: "The ride is over, so this link shows no more." },
  ride_cancelled: { title: "This ride was cancelled", text: "If you still need a car, please order again." },
  ride_expired: { title: "We could not find you a car", text: "We are sorry. Please order again." },
  ride_rejected: { title: "We cannot make this ride", text: "Please call the firm that you ordered from." },
};

const inAbout = (seconds) =>
  seconds < 90 ? "in about a minute" : `in about ${roughly(seconds).replaceAll(" ", "\u00a0")}`;

/** A `title`, a `text`, the `step` that the ride has reached, and `facts` as pairs of a name and a value. */
export function describe(ride) {
  return { ...headline(ride), facts: factsOf(ride).filter(([, value]) => value) };
}

function headline({ state, time: now, pickup_after, pickup_at, dropoff_at, arrived_at, car }) {
  const unseenS = car ? now - car.time : 0;
  const caveat = unseenS > UNSEEN_S && `The car was last seen ${roughly(unseenS)} ago, so this may be out of date.`;
  if (state === "booked") {
    return { step: 0, title: `Booked for ${when(pickup_after, now)}`, text: "Your car appears here when it sets off." };
  }
  if (state === "waiting")
    return { step: 0, title: "Finding you a car", text: "It appears here as soon as there is one." };
  if (state === "on_board") {
    const title = dropoff_at ? `You arrive ${inAbout(dropoff_at - now)}` : "You are on your way";
    return { step: 2, title, text: caveat || "Have a good ride." };
  }
  if (arrived_at) return { step: 1, title: "Your car is here", text: caveat || "The driver is waiting for you." };
  const title = now - pickup_at > UNSEEN_S ? "Your car is running late" : `Your car comes ${inAbout(pickup_at - now)}`;
  return { step: 1, title, text: caveat || "Please be ready at the pickup." };
}

function factsOf({ state, time: now, driver_id, pickup_at, dropoff_at, arrived_at }) {
  return [
    ["Car", driver_id],
    ["Pickup", state === "assigned" && !arrived_at && when(Math.max(pickup_at, now), now)],
    ["Arrival", dropoff_at && when(Math.max(dropoff_at, now), now)],
  ];
}
