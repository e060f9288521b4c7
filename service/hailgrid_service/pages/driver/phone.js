// What the page asks of the phone, where the phone can do it.

const CACHE = "hailgrid-driver-v1";

let wakeLock = null;

/** Call it every second: a browser drops the lock whenever the page is hidden. */
export function keepAwake(isWanted) {
  if (isWanted && !wakeLock && !document.hidden && navigator.wakeLock) {
    const forget = () => {
      wakeLock = null;
    };
    wakeLock = navigator.wakeLock.request("screen");
    wakeLock.then((lock) => lock.addEventListener("release", forget), forget);
  } else if (!isWanted) {
    wakeLock?.then((lock) => lock.release()).catch(() => {});
  }
}

let audio = null;
// A browser allows sound only once the user has touched the page.
addEventListener("click", () => {
  audio ??= new AudioContext();
  audio.resume();
});

export const canRing = () => audio !== null;

/** Three notes and a buzz, for a driver who is looking at the road. */
export function ring() {
  if (!audio) return;
  navigator.vibrate?.([300, 150, 300]);
  for (const [index, frequency] of [660, 880, 1100].entries()) {
    const note = new OscillatorNode(audio, { frequency });
    note.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    note.start(audio.currentTime + index * 0.2);
    note.stop(audio.currentTime + index * 0.2 + 0.16);
  }
}

/** A link that opens the way to a point in the phone's own navigation app. */
export function navigationUrl({ lat, lon }) {
  const point = `${lat.toFixed(6)},${lon.toFixed(6)}`;
  if (/Android/.test(navigator.userAgent)) return `geo:${point}?q=${point}`;
  if (/iPhone|iPad|Macintosh/.test(navigator.userAgent)) return `https://maps.apple.com/?daddr=${point}&dirflg=d`;
  return `https://www.openstreetmap.org/directions?to=${point}`;
}

/** Store the page's own files, all or none, for offline.js to serve after a reload in a dead spot. */
export async function keepPageForOffline() {
  if (!navigator.serviceWorker) return;
  const files = performance
    .getEntriesByType("resource")
    .map(({ name }) => new URL(name).pathname)
    .filter((path) => /\.(js|css)$/.test(path));
  const icon = document.querySelector("link[rel=icon]").href;
  await (await caches.open(CACHE)).addAll([...new Set([location.pathname, icon, ...files])]);
  await navigator.serviceWorker.register("/pages/driver/offline.js", { scope: location.pathname });
}
