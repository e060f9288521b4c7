// Which part of the city is on screen. The server's places become metres east and south of an anchor.

const UNITS_PER_DEGREE = 1e5;
const METRES_PER_UNIT = 111195 / UNITS_PER_DEGREE;
const HALF_TURN = 180 * UNITS_PER_DEGREE;
const [MIN_SCALE, MAX_SCALE] = [2e-5, 3];
const STRAY_SHARE = 0.01;
const MARGIN_M = 2200;
const CLICK_PIXELS = 4;

export class View {
  /** The middle of the screen, in metres; and pixels to the metre. */
  x = 0;
  y = 0;
  scale = 0.1;
  anchor = null;
  /** Until the user pans or zooms, the view follows the city. */
  following = true;

  constructor(canvas, onClick) {
    const measure = () => ([this.width, this.height] = [canvas.clientWidth, canvas.clientHeight]);
    measure();
    new ResizeObserver(measure).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });

    let drag = null;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      drag = { left: event.offsetX, top: event.offsetY, x: this.x, y: this.y, moved: false };
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!drag) return;
      const [right, down] = [event.offsetX - drag.left, event.offsetY - drag.top];
      drag.moved ||= Math.hypot(right, down) > CLICK_PIXELS;
      if (drag.moved) this.centreOn(drag.x - right / this.scale, drag.y - down / this.scale);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (drag && !drag.moved) onClick(event.offsetX, event.offsetY);
      drag = null;
    });
    canvas.addEventListener("pointercancel", () => (drag = null));
  }

  anchorAt(lat, lon) {
    const squeeze = Math.max(Math.cos((lat / HALF_TURN) * Math.PI), 0.01);
    this.anchor = { lat, lon, squeeze };
  }

  east(lon) {
    const turned = ((lon - this.anchor.lon + 3 * HALF_TURN) % (2 * HALF_TURN)) - HALF_TURN;
    return turned * this.anchor.squeeze * METRES_PER_UNIT;
  }

  south(lat) {
    return (this.anchor.lat - lat) * METRES_PER_UNIT;
  }

  left(x) {
    return this.width / 2 + (x - this.x) * this.scale;
  }

  top(y) {
    return this.height / 2 + (y - this.y) * this.scale;
  }

  pixel(lat, lon) {
    return [this.left(this.east(lon)), this.top(this.south(lat))];
  }

  centreOn(x, y) {
    [this.x, this.y, this.following] = [x, y, false];
  }

  zoom(factor, left = this.width / 2, top = this.height / 2) {
    const scale = Math.min(Math.max(this.scale * factor, MIN_SCALE), MAX_SCALE);
    const shift = 1 / this.scale - 1 / scale;
    this.centreOn(this.x + (left - this.width / 2) * shift, this.y + (top - this.height / 2) * shift);
    this.scale = scale;
  }

  /** Show all but a few strays of these points. Unless `exactly`, a view that is nearly right stays still. */
  fit(points, exactly) {
    if (!points.length) return;
    const [[west, east], [north, south]] = ["x", "y"].map((axis) => {
      const sorted = Float64Array.from(points, (point) => point[axis]).sort();
      const strays = Math.floor(sorted.length * STRAY_SHARE);
      return [sorted[strays], sorted[sorted.length - 1 - strays]];
    });
    const fitting = 0.96 * Math.min(this.width / (east - west + MARGIN_M), this.height / (south - north + MARGIN_M));
    const [x, y, scale] = [(west + east) / 2, (north + south) / 2, Math.max(fitting, MIN_SCALE)];
    const offPixels = Math.hypot(x - this.x, y - this.y) * scale;
    if (exactly || Math.abs(Math.log(scale / this.scale)) > 0.3 || offPixels > this.height / 5) {
      [this.x, this.y, this.scale, this.following] = [x, y, scale, true];
    }
  }
}
