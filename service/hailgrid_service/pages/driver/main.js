// Signs the driver in, by the token after the # of the link, or by the one that the phone has kept.

import { byId, setText } from "/map/dom.js";
import { Api } from "../shared/api.js";
import { Cab } from "./cab.js";
import { keepPageForOffline } from "./phone.js";
import { canSave, load, save, takeOver } from "./saved.js";
import { counted } from "./words.js";

const ASK_THE_OFFICE = "Ask the office for your link or QR code, and open it on this phone.";
const RETRY_MS = 3000;

let cab = null;

function showSignIn(title, text) {
  for (const id of ["shift", "actions", "duty"]) byId(id).hidden = true;
  byId("sign-in").hidden = false;
  setText(byId("sign-in-title"), title);
  setText(byId("sign-in-text"), text);
}

function work({ token, driverId }) {
  for (const id of ["shift", "actions"]) byId(id).hidden = false;
  byId("sign-in").hidden = true;
  setText(byId("who"), driverId);
  cab = new Cab(new Api(token), driverId, (unsentTaps) => {
    save("sign-in", null);
    const kept = unsentTaps ? ` It will send the ${counted(unsentTaps, "report")} kept here.` : "";
    showSignIn(unsentTaps === undefined ? "You are signed out" : "Your link no longer works", ASK_THE_OFFICE + kept);
  });
  takeOver(() => {
    cab.stop();
    showSignIn("This page is open in another tab", "Use that one, or reload this one.");
  });
  cab.start();
  keepPageForOffline().catch(() => {}); // In a dead spot, the last copy stays.
}

/** A new token replaces the kept one only once the service has said whose it is. */
async function signIn(token) {
  if (!/^[\w.~-]+$/.test(token)) return showSignIn("This link does not work", ASK_THE_OFFICE);
  try {
    const { role, driver_id: driverId } = await new Api(token).get("/v1/me");
    if (role !== "driver") return showSignIn("This is not a driver's link", ASK_THE_OFFICE);
    save("sign-in", { token, driverId });
    if (canSave) history.replaceState(null, "", location.pathname);
    work({ token, driverId });
  } catch (error) {
    if (error.status === undefined) throw error;
    if (error.status === 401) return showSignIn("This link does not work", ASK_THE_OFFICE);
    showSignIn("The office cannot be reached", "A new link needs a connection. The page keeps trying.");
    setTimeout(() => signIn(token), RETRY_MS);
  }
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  history.replaceState(null, "", `#${byId("link").value.trim().split("#").at(-1)}`);
  location.reload();
});
addEventListener("hashchange", () => location.reload());

const [given, kept] = [location.hash.slice(1), load("sign-in")];
if (given && given !== kept?.token) signIn(given);
else if (kept) {
  history.replaceState(null, "", location.pathname);
  work(kept);
} else showSignIn("Sign in", ASK_THE_OFFICE);
