// The service's API, as the pages call it.

const TIMEOUT_MS = 20_000;
/** The service sends a comment far more often than this, so a stream that is quiet for so long is dead. */
const QUIET_MS = 45_000;

/** A problem that the service answered with. `status` is 0 if there was no answer, so the request may have counted. */
export class ApiError extends Error {
  constructor(status, { code = "unreachable", detail = "The service does not answer.", field = null } = {}) {
    super(detail);
    Object.assign(this, { status, code, field });
  }
}

export class Api {
  #token;

  /** The token may be null. */
  constructor(token) {
    this.#token = token;
  }

  async get(path) {
    return (await this.send("GET", path)).body;
  }

  async post(path, body, headers) {
    return (await this.send("POST", path, body, headers)).body;
  }

  /** Gives the `status` as well as the `body`, which is null if it is empty. */
  async send(method, path, body, headers) {
    const json = body === undefined ? {} : { "Content-Type": "application/json" };
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await this.#fetch(path, { method, body: JSON.stringify(body), signal }, { ...json, ...headers });
    return { status: response.status, body: await reached(async () => JSON.parse((await response.text()) || "null")) };
  }

  /** Events from now on, or after `lastId`: each a `type`, an `id` and `data`. The first is `open`. */
  async *events(signal, lastId) {
    const stop = new AbortController();
    let timer = setTimeout(() => stop.abort(), TIMEOUT_MS);
    try {
      const options = { signal: signal ? AbortSignal.any([signal, stop.signal]) : stop.signal };
      const response = await this.#fetch("/v1/events", options, lastId ? { "Last-Event-ID": lastId } : {});
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      yield { type: "open" };
      for (let rest = ""; ; ) {
        clearTimeout(timer);
        timer = setTimeout(() => stop.abort(), QUIET_MS);
        const { value, done } = await reached(() => reader.read());
        if (done) return;
        const blocks = (rest + value).replaceAll("\r", "").split("\n\n");
        rest = blocks.pop();
        yield* blocks.map(eventOf).filter(Boolean);
      }
    } finally {
      clearTimeout(timer);
      stop.abort();
    }
  }

  async #fetch(path, options, headers) {
    const signed = this.#token ? { Authorization: `Bearer ${this.#token}`, ...headers } : headers;
    const response = await reached(() => fetch(path, { ...options, headers: signed, cache: "no-store" }));
    if (response.ok) return response;
    const other = { code: "not_the_service", detail: `The server answered ${response.status}.` };
    throw new ApiError(response.status, await response.json().catch(() => other));
  }
}

async function reached(request) {
  try {
    return await request();
  } catch {
    throw new ApiError(0);
  }
}

function eventOf(block) {
  const field = (name) =>
    block
      .split("\n")
      .find((line) => line.startsWith(`${name}:`))
      ?.slice(name.length + 1)
      .trim();
  return field("data") ? { type: field("event"), id: field("id"), data: JSON.parse(field("data")) } : null;
}
