// With `--tiles`, the server sends `{ url, credit }` in place of this null.
export const TILES = null;
