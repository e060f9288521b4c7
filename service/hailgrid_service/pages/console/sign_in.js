// Signing in and out. The token lasts as long as the browser's tab, and is only ever sent in a header.

import { byId, setText } from "/map/dom.js";
import { Api } from "../shared/api.js";

const [TOKEN, REASON] = ["hailgrid.desk.token", "hailgrid.desk.reason"];

/** Gives an `api` and who it is `me`, once there is a token that may work the desk. */
export async function signIn() {
  // A link may bring the token after its #, which a browser sends to no server.
  let token = location.hash.slice(1) || sessionStorage.getItem(TOKEN);
  history.replaceState(null, "", location.pathname);
  addEventListener("hashchange", () => location.reload());
  setText(byId("refusal"), sessionStorage.getItem(REASON) ?? "");
  sessionStorage.removeItem(REASON);
  for (;;) {
    token ||= await askForToken();
    try {
      const session = await admit(token);
      sessionStorage.setItem(TOKEN, token);
      byId("door").remove();
      return session;
    } catch (error) {
      setText(byId("refusal"), error.status === 401 ? "This token is unknown, or has been revoked." : error.message);
      byId("token").value = token;
      token = null;
    }
  }
}

/** Loading the page anew leaves nothing of the orders in it. */
export function signOut(reason = "") {
  sessionStorage.removeItem(TOKEN);
  sessionStorage.setItem(REASON, reason);
  location.reload();
}

function askForToken() {
  byId("door").hidden = false;
  byId("token").focus();
  byId("token").select();
  return new Promise((give) => {
    byId("sign-in").onsubmit = (event) => {
      event.preventDefault();
      give(byId("token").value.trim());
    };
  });
}

async function admit(token) {
  if (!/^[!-~]+$/.test(token)) throw new Error("This is not a token. One has no spaces or accents.");
  const api = new Api(token);
  const me = await api.get("/v1/me");
  if (!["desk", "admin"].includes(me.role))
    throw new Error(`This is a ${me.role}'s token. The console needs a desk's.`);
  return { api, me };
}
