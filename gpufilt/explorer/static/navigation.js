// The controls that say where the survey is cut.

import {$, capitalized, element, press, rounded} from "./dom.js";
import {position} from "./raster.js";

const LINE = 3;  // an arbitrary line counts as a fourth axis

export class Navigation {
  /** `changed(turned)` hears of each move. `turned` says that the picture has other axes than before. */
  constructor({kind, axes}, changed, draw) {
    Object.assign(this, {axes, changed, draw, axis: 0, corners: null, fixed: kind === "line"});
    this.indices = axes.map(({size}) => Math.floor(size / 2));
    $("cuts").hidden = $("stepper").hidden = this.fixed;
    if (this.fixed) return;
    const [first, second, vertical] = axes.map(({name}) => name);
    const names = [first, kind === "gathers" ? `common ${second}` : second, `${vertical === "sample" ? "time" : vertical} slice`];
    if (kind === "cube") names.push("arbitrary line");
    $("cuts").append(...names.map((name, axis) => element("button", {value: axis, onclick: () => this.turn(axis)}, capitalized(name))));
    $("back").onclick = () => this.step(-1);
    $("forward").onclick = () => this.step(1);
    $("slider").oninput = () => this.go(Number($("slider").value));
    $("position").onchange = () => {
      const {start, step} = axes[this.axis];
      this.go(Math.round((parseFloat($("position").value.replace(",", ".")) - start) / step));
    };
    this.#show();
  }

  /** The cut, as the server takes it. */
  get cut() {
    return this.axis === LINE ? {corners: this.corners} : {axis: this.axis, index: this.indices[this.axis]};
  }

  turn(axis) {
    if (axis === LINE && !this.corners) return this.draw();
    if (this.fixed || axis === this.axis) return;
    this.axis = axis;
    this.#show();
    this.changed(true);
  }

  follow(corners) {
    Object.assign(this, {corners, axis: LINE});
    this.#show();
    this.changed(true);
  }

  step(count) {
    this.go(this.indices[this.axis] + count);
  }

  /** Go to the section through these lateral indices. */
  goThrough(indices) {
    const before = this.indices[this.axis];
    indices.forEach((index, axis) => (this.indices[axis] = this.#inside(index, axis)));
    if (this.axis > 1) return this.turn(0);
    this.#show();
    if (this.indices[this.axis] !== before) this.changed(false);
  }

  go(index) {
    if (this.fixed || this.axis === LINE) return;
    const before = this.indices[this.axis];
    if (Number.isFinite(index)) this.indices[this.axis] = this.#inside(index, this.axis);
    this.#show();
    if (this.indices[this.axis] !== before) this.changed(false);
  }

  #inside(index, axis) {
    return Math.min(Math.max(Math.round(index), 0), this.axes[axis].size - 1);
  }

  #show() {
    press($("cuts"), this.axis);
    $("stepper").style.visibility = this.axis === LINE ? "hidden" : "";
    if (this.axis === LINE) return;
    Object.assign($("slider"), {max: this.axes[this.axis].size - 1, value: this.indices[this.axis]});
    $("position").value = rounded(position(this.axes[this.axis], this.indices[this.axis]), 10);
  }
}
