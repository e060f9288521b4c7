// The panel over the map. It shows one view at a time.
//
// A view has a `title` and a `body`, and may have: a `state`; the `thing` that it is about; `marks` and a `hint` for
// the map; `refresh()`, called every two seconds and when its thing changes; `focus()`; `tap(degrees, thing)`, which
// says whether it used a tap on the map; and `back()`, which says whether it had a step to close.

import { byId, setText } from "/map/dom.js";
import { spaced } from "/map/words.js";

export class Panel {
  view = null;
  #opener = null;

  constructor(map, onChange) {
    Object.assign(this, { map, onChange, box: byId("panel") });
    byId("panel-close").addEventListener("click", () => this.close());
  }

  show(view) {
    if (!this.box.contains(document.activeElement)) this.#opener = document.activeElement;
    [this.view, this.box.hidden] = [view, false];
    byId("panel-body").replaceChildren(view.body);
    this.box.scrollTop = 0;
    this.update(view, !view.thing?.isTapped);
    if (view.focus) view.focus();
    else this.box.focus();
    this.onChange();
  }

  /** A view calls this when its title, state, marks or hint have changed. */
  update(view, reveal = false) {
    if (view !== this.view) return;
    setText(byId("panel-title"), view.title);
    setText(byId("panel-state"), spaced(view.state ?? ""));
    byId("panel-state").className = view.state ? `badge ${view.state}` : "";
    Object.assign(this.map, { chosen: view.thing ?? null, marks: view.marks ?? null, hint: view.hint ?? null });
    if (reveal) this.map.reveal(this.box);
  }

  close() {
    if (!this.view) return;
    const hadFocus = this.box.contains(document.activeElement) || document.activeElement === document.body;
    [this.view, this.box.hidden] = [null, true];
    Object.assign(this.map, { chosen: null, marks: null, hint: null });
    if (hadFocus) (this.#opener?.isConnected ? this.#opener : byId("new-order")).focus({ preventScroll: true });
    this.onChange();
  }
}
