// The top of a page with a live map: how things stand, the switch between a replay and the live fleet, and the time.

import { button, byId, setText } from "./dom.js";
import { moment } from "./words.js";

const TROUBLES = {
  lost: ["offline", "Cluster lost"],
  loading: ["", "Loading"],
  no_worker: ["offline", "No worker"],
  zones_without_worker: ["overdue", "Zones without a worker"],
};

/** It keeps `#mode`, `#scenes` and `#clock` up to date. */
export function keepHeader(map) {
  const choices = Object.entries({ live: "Live fleet", replay: "Replay" }).map(([wanted, text]) =>
    button(text, () => {
      map.wanted = wanted;
    }),
  );
  byId("scenes").append(...choices);
  map.on("failure", () => showBadge("offline", "Server lost"));
  map.on("frame", (frame) => {
    const replay = frame.speedup ? `Replay ×${frame.speedup}` : "Replay";
    const mode = { live: "Live", replay, finished: "Replay finished" }[frame.mode];
    showBadge(...(TROUBLES[frame.trouble] ?? [frame.mode, mode]));
    byId("scenes").hidden = !frame.has_replay;
    choices[0].ariaPressed = String(!frame.run);
    choices[1].ariaPressed = String(Boolean(frame.run));
    setText(byId("clock"), moment(frame.clock));
  });
}

function showBadge(tone, text) {
  byId("mode").className = `badge ${tone}`;
  setText(byId("mode"), text);
}
