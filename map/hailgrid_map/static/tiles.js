// A street map from a tile server, drawn into a canvas. Without `--tiles` it draws nothing and asks for nothing.

import { TILES } from "./basemap.js";
import { WORLD_M } from "./view.js";

const TILE_PIXELS = 256;
const MAX_LEVEL = 19;
/** While a tile loads, one of up to so many levels coarser stands in for it. */
const STAND_INS = 4;
const MAX_KEPT = 400;
const RETRY_MS = 30_000;

/** The words that the tiles' makers ask for. A page that shows tiles must show these. */
export const TILE_CREDIT = TILES?.credit ?? "";

export class Tiles {
  /** By address, the one longest unused first. */
  #kept = new Map();

  /** `onLoad` is called whenever there is more to draw. */
  constructor(view, onLoad) {
    this.view = view;
    this.onLoad = onLoad;
  }

  /** Says whether it drew any. `dark` turns a light style into a dark grey one. */
  draw(context, dark) {
    if (!TILES) return false;
    const { view } = this;
    const level = Math.min(Math.max(Math.round(Math.log2((WORLD_M * view.scale) / TILE_PIXELS)), 0), MAX_LEVEL);
    const side = (WORLD_M * view.scale) / 2 ** level;
    const worldLeft = view.width / 2 - (view.x + WORLD_M / 2) * view.scale;
    const worldTop = view.top(-WORLD_M / 2);
    const drawn = new Path2D();
    let count = 0;
    for (let row = Math.max(Math.floor(-worldTop / side), 0); row < 2 ** level; row += 1) {
      const [top, bottom] = [row, row + 1].map((edge) => Math.round(worldTop + edge * side));
      if (top >= view.height) break;
      for (let column = Math.floor(-worldLeft / side); worldLeft + column * side < view.width; column += 1) {
        const [left, right] = [column, column + 1].map((edge) => Math.round(worldLeft + edge * side));
        const source = this.#source(level, column & (2 ** level - 1), row);
        if (!source) continue;
        context.drawImage(...source, left, top, right - left, bottom - top);
        drawn.rect(left, top, right - left, bottom - top);
        count += 1;
      }
    }
    if (dark) darken(context, drawn);
    return count > 0;
  }

  /** The image and the part of it that show a tile, if there is one yet. */
  #source(level, column, row) {
    this.#load(address(level, column, row));
    for (let up = 0; up <= Math.min(STAND_INS, level); up += 1) {
      const image = this.#kept.get(address(level - up, column >> up, row >> up));
      if (!image?.complete || !image.naturalWidth) continue;
      const part = image.naturalWidth / 2 ** up;
      return [image, (column % 2 ** up) * part, (row % 2 ** up) * part, part, part];
    }
    return null;
  }

  #load(url) {
    let image = this.#kept.get(url);
    this.#kept.delete(url);
    if (!image) {
      image = new Image();
      // Tile servers want to know the site. The path may hold a rider's secret, so it is not sent.
      image.referrerPolicy = "strict-origin";
      image.addEventListener("load", this.onLoad);
      image.addEventListener("error", () => setTimeout(() => this.#kept.delete(url) && this.onLoad(), RETRY_MS));
      image.src = url;
    }
    this.#kept.set(url, image);
    if (this.#kept.size > MAX_KEPT) this.#kept.delete(this.#kept.keys().next().value);
  }
}

const address = (z, x, y) => TILES.url.replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y);

/** Invert, raise the contrast, take out the colours, and dim, so that the cars stand out. */
function darken(context, area) {
  for (const [blend, colour] of [
    ["difference", "#fff"],
    ["color-dodge", "#555"],
    ["color", "#2b3a55"],
    ["source-over", "#1018264d"],
  ]) {
    Object.assign(context, { globalCompositeOperation: blend, fillStyle: colour });
    context.fill(area);
  }
}
