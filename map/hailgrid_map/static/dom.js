// Small helpers for pages. Text from the cluster only ever becomes text nodes.

export const byId = (id) => document.getElementById(id);

/** `traits` is a class name, or an object of properties. Children that are null or false are left out. */
export function element(name, traits, ...children) {
  const made = document.createElement(name);
  if (traits) Object.assign(made, typeof traits === "string" ? { className: traits } : traits);
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export function button(text, onclick, className = "") {
  return element("button", { type: "button", className, onclick }, text);
}

/** Text that has not changed is left alone, so that it stays selected and is not read aloud again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** The same for children. If one of them had the focus, so has its successor of the same words. */
export function setChildren(parent, ...children) {
  const fresh = element(parent.localName, "", ...children);
  if (fresh.innerHTML === parent.innerHTML) return;
  const focused = parent.contains(document.activeElement) ? document.activeElement.textContent : null;
  parent.replaceChildren(...fresh.childNodes);
  if (focused === null) return;
  const successor = [...parent.querySelectorAll("button, a")].find((each) => each.textContent === focused);
  (successor ?? parent.closest("[tabindex]"))?.focus();
}

/** A cleared context that draws in CSS pixels, sharply on any screen. */
export function freshContext(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const ratio = window.devicePixelRatio;
  const [wide, high] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== wide || canvas.height !== high) [canvas.width, canvas.height] = [wide, high];
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}
