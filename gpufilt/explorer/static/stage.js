// The panels in the middle of the page, which all look at one window on the section.

import {$, delayed} from "./dom.js";
import {Panel} from "./panel.js";
import {edges} from "./raster.js";

export class Stage {
  /** `on` is as for a Panel. Its `moved` and `resized` are called once the user has paused. */
  static async create(survey, on) {
    const stage = Object.assign(new Stage(), {survey});
    const paused = delayed(() => on.moved(), 150);
    stage.on = {
      ...on,
      resized: delayed(on.resized, 30),
      moved: (source) => {
        stage.zoomed = true;
        on.moving();
        for (const panel of stage.panels) if (panel !== source) panel.look(source.window, stage.bounds);
        paused();
      },
    };
    stage.panels = [await Panel.create($("panels"), survey, stage.on)];
    return stage;
  }

  get window() {
    return this.panels[0].window;
  }

  /** Enough columns to fill the picture, whatever its size in this mode. */
  get pixels() {
    return Math.min(Math.round(1.5 * Math.max($("panels").clientWidth, 300)), 3000);
  }

  look(window) {
    for (const panel of this.panels) panel.look(window, this.bounds);
  }

  /**
   * Show all of a frame's cut. Time runs down. A slice is drawn to scale and not mirrored, if `steps` has the steps
   * along its x and y on the map.
   */
  showWhole({x, y, vertical}, steps) {
    let [across, up] = [edges(x), vertical ? edges(y).reverse() : edges(y)];
    if (!vertical && steps) {
      const [width, height] = this.panels[0].size;
      const stretch = ((x.size * Math.hypot(...steps[0])) / (y.size * Math.hypot(...steps[1]))) * (height / width);
      if (stretch > 1 / 8 && stretch < 8) [across, up] = [widened(across, 1 / stretch), widened(up, stretch)];
      if (steps[0][0] * steps[1][1] < steps[0][1] * steps[1][0]) up.reverse();
    }
    this.bounds = [...across, ...up];
    this.zoomed = false;
    this.look(this.bounds);
  }

  /** Zoom to a window whose ends may be in either order. */
  zoomTo(window) {
    const inOrder = (k) => window.slice(k, k + 2).sort((a, b) => (a - b) * (this.bounds[k + 1] - this.bounds[k]));
    this.zoomed = true;
    this.look([...inOrder(0), ...inOrder(2)]);
  }

  /** Make room for so many panels. */
  async provide(count) {
    this.adding = this.adding?.then(() => this.#add(count)) ?? this.#add(count);
    await this.adding;
  }

  async #add(count) {
    while (this.panels.length < count) {
      const panel = await Panel.create($("panels"), this.survey, this.on);
      panel.look(this.window, this.bounds);
      this.panels.push(panel);
    }
  }

  /** Draw each scene in a panel of its own. See `Panel.draw`. */
  draw(scenes, frame, horizons) {
    this.panels.forEach((panel, k) => {
      panel.element.hidden = k >= scenes.length;
      if (k >= scenes.length) return;
      panel.arrange(k === 0, k === scenes.length - 1, key(scenes[k]) !== key(scenes[k + 1]));
      panel.draw(scenes[k], frame, horizons);
    });
  }
}

const key = (scene) => scene && String([scene.layers[0].limits, scene.layers[0].palette]);

function widened([start, end], factor) {
  const more = ((end - start) * Math.max(factor - 1, 0)) / 2;
  return [start - more, end + more];
}
