// The running charts: the last two minutes, a point a second.

import { element, freshContext } from "./dom.js";
import { whole } from "./words.js";

const [MIN_POINTS, LABEL_WIDTH] = [30, 36];
const short = new Intl.NumberFormat("en", { notation: "compact" }).format;

/** `columns` index a sample; the first is the headline, and is drawn boldest. */
const CHARTS = [
  { title: "Throughput", columns: [0], colour: "#5db2ff", value: whole, unit: () => "events/s" },
  {
    title: "Latency",
    columns: [1, 2],
    colour: "#ffc14d",
    value: whole,
    unit: (sample) => (sample?.[2] == null ? "ms" : `ms p50 · ${whole(sample[2])} p99`),
  },
  { title: "Lag", columns: [3], colour: "#b277ff", value: whole, unit: () => "records" },
  {
    title: "Served",
    columns: [4],
    colour: "#3ddbb0",
    value: (share) => `${(share * 100).toFixed(1)}%`,
    unit: () => "in the last 30 s",
    top: 1,
    label: (share) => `${share * 100}%`,
  },
];

export class Charts {
  constructor(parent) {
    this.charts = CHARTS.map((chart) => {
      const [headline, note, canvas] = ["b", "span", "canvas"].map((name) => element(name));
      const figure = element("figure", "", element("figcaption", "", chart.title, headline, note), canvas);
      figure.id = chart.title.toLowerCase();
      parent.append(figure);
      return { ...chart, headline, note, canvas };
    });
  }

  update(samples) {
    for (const chart of this.charts) {
      const latest = samples.at(-1)?.[chart.columns[0]];
      chart.headline.textContent = latest == null ? "–" : chart.value(latest);
      chart.note.textContent = chart.unit(samples.at(-1));
      draw(chart, samples);
    }
  }
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 3, 5, 10].find((step) => step * power >= value) * power;
}

function draw({ canvas, columns, colour, top: fixedTop, label = short }, samples) {
  const context = freshContext(canvas);
  const [right, floor, ceiling] = [canvas.clientWidth - LABEL_WIDTH, canvas.clientHeight - 5, 8];
  const top = fixedTop ?? roundUp(Math.max(10, ...samples.flatMap((sample) => columns.map((c) => sample[c] ?? 0))));
  const heightOf = (value) => floor - (value / top) * (floor - ceiling);
  const step = right / (Math.max(samples.length, MIN_POINTS) - 1);

  Object.assign(context, { font: "10px Inter, system-ui, sans-serif", textAlign: "right", lineJoin: "round" });
  for (const value of [0, top]) {
    context.fillStyle = "#2a3952";
    context.fillRect(0, Math.round(heightOf(value)), right, 1);
    context.fillStyle = "#8f9db3";
    context.fillText(label(value), canvas.clientWidth, heightOf(value) + 4);
  }

  context.strokeStyle = context.fillStyle = colour;
  columns.forEach((column, rank) => {
    const stretches = [[]];
    samples.forEach((sample, index) => {
      if (sample[column] == null) stretches.push([]);
      else stretches.at(-1).push([right - (samples.length - 1 - index) * step, heightOf(sample[column])]);
    });
    for (const points of stretches.filter((stretch) => stretch.length)) {
      context.beginPath();
      for (const point of points) context.lineTo(...point);
      [context.globalAlpha, context.lineWidth] = rank ? [0.5, 1] : [1, 1.6];
      context.stroke();
      context.lineTo(points.at(-1)[0], floor);
      context.lineTo(points[0][0], floor);
      context.globalAlpha = rank ? 0.05 : 0.14;
      context.fill();
    }
  });
  context.globalAlpha = 1;
}
