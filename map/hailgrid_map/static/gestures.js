// Moves a view by mouse, finger and keyboard.

const TAP_PIXELS = 6;
const KEY_PIXELS = 60;
export const ZOOM_STEP = 1.6;

const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };

/** `onTap` gets the pixel of a click or a tap, or the middle for Enter. The canvas needs `touch-action: none`. */
export function steer(canvas, view, onTap = () => {}) {
  const onWheel = (event) => {
    event.preventDefault();
    view.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
  followPointers(canvas, view, onTap);
  followKeys(canvas, view, onTap);
}

/** The picture stays under the fingers: it follows their middle, and grows with their distance. */
function followPointers(canvas, view, onTap) {
  const fingers = new Map();
  let isTap = false;

  const grip = () => {
    const [first, second = first] = fingers.values();
    const apart = Math.hypot(first[0] - second[0], first[1] - second[1]);
    return { left: (first[0] + second[0]) / 2, top: (first[1] + second[1]) / 2, apart };
  };

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    isTap = fingers.size === 1;
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = grip();
    isTap &&= Math.hypot(event.offsetX - before.left, event.offsetY - before.top) <= TAP_PIXELS;
    if (isTap) return;
    fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    const after = grip();
    view.pan(after.left - before.left, after.top - before.top);
    if (before.apart && after.apart) view.zoom(after.apart / before.apart, after.left, after.top);
  });
  for (const ending of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(ending, (event) => fingers.delete(event.pointerId));
  }
  // Not at pointerup: a panel that opened under the finger would get the click that follows.
  canvas.addEventListener("click", (event) => isTap && onTap(event.offsetX, event.offsetY));
}

function followKeys(canvas, view, onTap) {
  canvas.tabIndex = 0;
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const pixels = event.shiftKey ? KEY_PIXELS / 10 : KEY_PIXELS;
    if (event.key in ARROWS) view.pan(...ARROWS[event.key].map((way) => way * pixels));
    else if (event.key in ZOOMS) view.zoom(ZOOMS[event.key]);
    else if (event.key === "Enter") onTap(view.width / 2, view.height / 2);
    else return;
    event.preventDefault();
  });
}
