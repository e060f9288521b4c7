// A service worker. When the service cannot be reached, it serves the copy of the page that phone.js has stored.

const PATIENCE_MS = 3000;

async function answer(request) {
  const stored = await caches.match(request, { ignoreSearch: true, ignoreVary: true });
  if (!stored) return fetch(request);
  const late = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS));
  const fresh = await Promise.race([fetch(request).catch(() => null), late]);
  return fresh?.ok ? fresh : stored;
}

self.addEventListener("install", () => self.skipWaiting());
self.addEventListener("fetch", (event) => {
  if (!new URL(event.request.url).pathname.startsWith("/v1/")) event.respondWith(answer(event.request));
});
