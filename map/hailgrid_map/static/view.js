// Which part of the world is on screen. It is Web Mercator, as street tiles are: x and y are metres at the equator.
// Places are pairs of latitude and longitude in the server's units, which `inUnits` makes from degrees.

const UNITS_PER_DEGREE = 1e5;
const RADIANS_PER_UNIT = Math.PI / 180 / UNITS_PER_DEGREE;
const RADIUS_M = 6378137;
export const WORLD_M = 2 * Math.PI * RADIUS_M;
const LAST_LAT = 89 * UNITS_PER_DEGREE;
const [MIN_SCALE, MAX_SCALE] = [2e-5, 3];
const STRAY_SHARE = 0.01;
const EDGE_PIXELS = 16;
const CITY_PIXELS_PER_M = 0.002;

export const inUnits = (lat, lon) => [lat * UNITS_PER_DEGREE, lon * UNITS_PER_DEGREE];
export const east = (lon) => lon * RADIANS_PER_UNIT * RADIUS_M;
export const south = (lat) => -Math.atanh(Math.sin(clamp(lat, -LAST_LAT, LAST_LAT) * RADIANS_PER_UNIT)) * RADIUS_M;
export const pointOf = ([lat, lon]) => ({ x: east(lon), y: south(lat) });

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
/** The shorter way round the world. */
const wrapped = (metres) => metres - WORLD_M * Math.round(metres / WORLD_M);

export class View {
  /** The middle of the screen, and pixels to a unit of x or y. At first it shows the whole world. */
  x = 0;
  y = 0;
  scale = MIN_SCALE;
  /** Until the user pans or zooms, the view follows the city. */
  following = true;

  constructor(canvas) {
    const measure = () => {
      // A hidden map keeps its last size, so that it can still be fitted.
      this.width = canvas.clientWidth || this.width || 1;
      this.height = canvas.clientHeight || this.height || 1;
    };
    measure();
    new ResizeObserver(measure).observe(canvas);
  }

  /** On the ground, in the middle of the screen. */
  get pixelsPerMetre() {
    return this.scale * Math.cosh(this.y / RADIUS_M);
  }

  /** Whether it is near enough for a city to be more than a speck. */
  get showsCity() {
    return this.pixelsPerMetre > CITY_PIXELS_PER_M;
  }

  left(x) {
    return this.width / 2 + wrapped(x - this.x) * this.scale;
  }

  top(y) {
    return this.height / 2 + (y - this.y) * this.scale;
  }

  pixel(lat, lon) {
    return [this.left(east(lon)), this.top(south(lat))];
  }

  /** The latitude and longitude under a pixel, in degrees. */
  degreesAt(left = this.width / 2, top = this.height / 2) {
    const x = wrapped(this.x + (left - this.width / 2) / this.scale);
    const y = this.y + (top - this.height / 2) / this.scale;
    return [Math.atan(Math.sinh(-y / RADIUS_M)), x / RADIUS_M].map((radians) => (radians * 180) / Math.PI);
  }

  /** Move the picture by some pixels. */
  pan(right, down) {
    this.x = wrapped(this.x - right / this.scale);
    this.y = clamp(this.y - down / this.scale, -WORLD_M / 2, WORLD_M / 2);
    this.following = false;
  }

  zoom(factor, left = this.width / 2, top = this.height / 2) {
    this.pan(this.width / 2 - left, this.height / 2 - top);
    this.scale = clamp(this.scale * factor, MIN_SCALE, MAX_SCALE);
    this.pan(left - this.width / 2, top - this.height / 2);
  }

  /** Show all but a few strays of these points. Unless `exactly`, a view that is nearly right stays still. */
  fit(points, exactly, marginM = 2200) {
    if (!points.length) return;
    const { x, y, scale } = framing(points, this.width, this.height, marginM);
    const offPixels = Math.hypot(wrapped(x - this.x), y - this.y) * scale;
    if (exactly || Math.abs(Math.log(scale / this.scale)) > 0.3 || offPixels > this.height / 5) {
      Object.assign(this, { x, y, scale, following: true });
    }
  }

  /** Move only if one of these points is out of sight, or under the pixels that a panel covers at an edge. */
  reveal(points, { left = 0, bottom = 0 }) {
    const isSeen = ({ x, y }) =>
      clamp(this.left(x), left + EDGE_PIXELS, this.width - EDGE_PIXELS) === this.left(x) &&
      clamp(this.top(y), EDGE_PIXELS, this.height - bottom - EDGE_PIXELS) === this.top(y);
    if (!points.length || (points.every(isSeen) && this.showsCity)) return;
    const [width, height] = [this.width - left, this.height - bottom].map((pixels) => pixels - 4 * EDGE_PIXELS);
    const wanted = framing(points, width, height, 300);
    const nearest = this.showsCity ? this.scale : 0.1;
    Object.assign(this, wanted, { scale: Math.min(wanted.scale, nearest) });
    this.pan(left / 2, -bottom / 2);
  }
}

/** The middle and the scale at which some points fill so many pixels. */
function framing(points, width, height, marginM) {
  const near = points[points.length >> 1].x;
  const [left, right] = span(Float64Array.from(points, (point) => near + wrapped(point.x - near)));
  const [top, bottom] = span(Float64Array.from(points, (point) => point.y));
  const margin = marginM * Math.cosh(top / RADIUS_M);
  const scale = 0.96 * Math.min(width / (right - left + margin), height / (bottom - top + margin));
  return { x: (left + right) / 2, y: (top + bottom) / 2, scale: clamp(scale, MIN_SCALE, MAX_SCALE) };
}

function span(values) {
  const strays = Math.floor(values.length * STRAY_SHARE);
  values.sort();
  return [values[strays], values[values.length - 1 - strays]];
}
