// What the phone keeps across a reload. Each value is JSON in local storage, under a key with the format's version.

const PREFIX = "hailgrid.driver.v1.";

/** Whether the last attempt to save worked. It does not where storage is full or turned off. */
export let canSave = true;

export function load(name) {
  try {
    return JSON.parse(localStorage.getItem(PREFIX + name));
  } catch {
    return null;
  }
}

/** Null deletes the value. */
export function save(name, value) {
  try {
    if (value === null) localStorage.removeItem(PREFIX + name);
    else localStorage.setItem(PREFIX + name, JSON.stringify(value));
    canSave = true;
  } catch {
    canSave = false;
  }
}

/** Two tabs would overwrite each other's reports, so the newest takes over. `onLost` tells the older one. */
export function takeOver(onLost) {
  save("tab", Math.random());
  addEventListener("storage", (event) => event.key === `${PREFIX}tab` && onLost());
}
