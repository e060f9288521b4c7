// The console: sign in, start the desk, and bind the header and the keys.

import { byId } from "/map/dom.js";
import { Desk } from "./desk.js";
import { signIn, signOut } from "./sign_in.js";

const { api, me } = await signIn();
byId("desk").hidden = false;
byId("sign-out").title = `Signed in as ${me.name}`;

export const desk = new Desk(api, me);
desk.start();

const search = byId("search").elements[0];
search.addEventListener("input", () => {
  if (matchMedia("(max-width: 800px)").matches) desk.panel.close(); // There the panel covers the results.
  desk.lists.find(search.value);
});
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  if (search.value.trim()) desk.find(search.value);
});
byId("new-driver").addEventListener("submit", async (event) => {
  event.preventDefault();
  const id = event.target.elements.driver.value.trim();
  if (!id) return;
  event.target.reset();
  (await desk.open({ kind: "driver", id }))?.offerLink();
});
byId("new-order").addEventListener("click", () => desk.takeOrder());
byId("sign-out").addEventListener("click", () => signOut());

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") desk.back();
  if (event.target.closest("input, textarea, select") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "n") desk.takeOrder();
  else if (event.key === "/") search.focus();
  else return;
  event.preventDefault();
});
