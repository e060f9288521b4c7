// Dots written straight into pixels. For thousands of cars this costs a tenth of what the canvas's own shapes do.

export class Stamps {
  #image = new ImageData(1, 1);
  #pixels = null;
  #width = 0;
  #height = 0;
  #ratio = 1;
  #reach = 0;
  #offsets = [];
  #colours = [];

  /** Start an empty picture of a canvas's size. */
  clear({ width, height }) {
    if (this.#width !== width || this.#height !== height) this.#image = new ImageData(width || 1, height || 1);
    this.#pixels = new Uint32Array(this.#image.data.buffer).fill(0);
    [this.#width, this.#height, this.#ratio] = [width, height, window.devicePixelRatio];
  }

  /** Use a dot with a soft edge from now on. `colour` is #rrggbb. */
  choose(colour, radius) {
    const rgb = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    const edge = radius * this.#ratio + 0.5;
    [this.#reach, this.#offsets, this.#colours] = [Math.floor(edge), [], []];
    for (let down = -this.#reach; down <= this.#reach; down += 1) {
      for (let right = -this.#reach; right <= this.#reach; right += 1) {
        const cover = Math.min(edge - Math.hypot(down, right), 1);
        if (cover <= 0) continue;
        this.#offsets.push(down * this.#width + right);
        this.#colours.push(new Uint32Array(Uint8ClampedArray.of(...rgb, 255 * cover).buffer)[0]);
      }
    }
  }

  /** Where dots overlap, the more solid pixel stays. */
  stamp(left, top) {
    const pixels = this.#pixels,
      offsets = this.#offsets,
      colours = this.#colours;
    const reach = this.#reach,
      width = this.#width;
    const x = Math.floor(left * this.#ratio);
    const y = Math.floor(top * this.#ratio);
    if (x < reach || y < reach || x >= width - reach || y >= this.#height - reach) return;
    for (let i = 0; i < offsets.length; i += 1) {
      const at = y * width + x + offsets[i];
      if (colours[i] >>> 24 >= pixels[at] >>> 24) pixels[at] = colours[i];
    }
  }

  /** Replace all that the canvas shows. */
  show(context) {
    context.putImageData(this.#image, 0, 0);
  }
}
