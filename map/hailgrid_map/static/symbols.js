// What each thing on the map looks like. A shape adds itself to the current path.

const TURN = 2 * Math.PI;

export function dot(context, x, y, radius) {
  context.moveTo(x + radius, y);
  context.arc(x, y, radius, 0, TURN);
}

function square(context, x, y, radius) {
  context.rect(x - radius, y - radius, 2 * radius, 2 * radius);
}

function cross(context, x, y, radius) {
  context.moveTo(x - radius, y - radius);
  context.lineTo(x + radius, y + radius);
  context.moveTo(x + radius, y - radius);
  context.lineTo(x - radius, y + radius);
}

/** In the order of the server's car states; the last is for a car that carries more than one. */
export const CARS = [
  { name: "Idle", colour: "#93a4bf", size: 0.9, shape: dot },
  { name: "Repositioning", colour: "#5db2ff", size: 1, shape: dot, rare: true },
  { name: "To a pickup", colour: "#ffc14d", size: 1.1, shape: dot },
  { name: "Carrying", colour: "#3ddbb0", size: 1, shape: dot },
  { name: "Silent", colour: "#4d586b", size: 0.9, shape: dot, rare: true },
  { name: "Away, paused or stalled", colour: "#8f7bb8", size: 0.9, shape: dot, rare: true },
  { name: "Carrying 2 or more", colour: "#d9ff7a", size: 1.4, shape: dot, rare: true },
];
export const CARRYING = 3;
export const SHARED = 6;

/** In the order of the server's order states. */
export const ORDERS = [
  { name: "Order waiting", colour: "#ff6fae", size: 1.9, shape: dot, line: 1.6 },
  { name: "Order with a car coming", colour: "#ffc14d80", size: 1.3, shape: dot, line: 1 },
  { name: "Order just lost", colour: "#ff6b5e", size: 1.4, shape: cross, line: 1.6 },
  { name: "Pickup overdue", colour: "#ff8a3d", size: 2.4, shape: dot, line: 2.2, rare: true },
];
export const WAITING = 0;

export const SLOW = { name: "Square with slow traffic", colour: "#ff4d3d", size: 1.3, shape: square, rare: true };

const WORKERS = ["#4c8dff", "#b277ff", "#ff9052", "#27c2d6", "#e8619d", "#9bc53d", "#e0c341", "#c9a28a"];
export const NO_WORKER = "#69748a";

export const workerColour = (index) => WORKERS[index] ?? `hsl(${(index * 137.5) % 360} 70% 62%)`;

/** A white disc with a letter, for a stop. */
export function pin(context, left, top, letter) {
  context.beginPath();
  dot(context, left, top, 10);
  paint(context, { colour: "#fff" });
  paint(context, { colour: "#0b111c", line: 1.5 });
  Object.assign(context, { font: "700 11px Inter, system-ui, sans-serif", textAlign: "center" });
  context.fillText(letter, left, top + 4);
}

export function paint(context, symbol) {
  context.fillStyle = context.strokeStyle = symbol.colour;
  context.lineWidth = symbol.line ?? 1;
  if (symbol.line) context.stroke();
  else context.fill();
}
