// One picture of the section, with axes, zoom and pan, a colour bar, horizons and the line of a swipe.

import {axisLabel, element} from "./dom.js";
import {addLine, ColouredImage, figure, HORIZON_COLOURS, labelAxes, onResize, plain, show, sizeOf} from "./plots.js";
import {resampled} from "./raster.js";

export class Panel {
  /** `on` has the functions that hear of the user's actions: moved, resized, pointed, clicked and swiped. */
  static async create(parent, {volumes, horizons}, on) {
    const panel = new Panel();
    panel.element = parent.appendChild(element("div", {role: "img"}));
    const wheel = new Bokeh.WheelZoomTool({maintain_focus: false, speed: 1 / 400});
    const plot = figure({
      title: " ",
      tools: [new Bokeh.PanTool(), new Bokeh.BoxZoomTool(), wheel, new Bokeh.SaveTool({filename: "section"})],
      active_scroll: wheel,
      toolbar_location: "right",
      border_fill_color: "white",
      background_fill_color: "#eef0f3",
      min_border_left: 62,
    });
    const images = Array.from({length: volumes.length + 1}, () => new ColouredImage(plot));
    const lines = horizons.map((_, k) => addLine(plot, {line_color: HORIZON_COLOURS[k % HORIZON_COLOURS.length], line_width: 2}));
    Object.assign(panel, {plot, images, lines, drawn: [], key: new Bokeh.LinearColorMapper({palette: ["white"], low: 0, high: 1})});
    panel.bar = new Bokeh.ColorBar({color_mapper: panel.key, width: 12, padding: 4, label_standoff: 4});
    panel.divider = new Bokeh.Span({dimension: "height", line_color: "#ffb300", line_width: 4, editable: true, visible: false});
    panel.showSketch = addLine(plot, {line_color: "#e6194b", line_width: 2});
    plot.add_layout(panel.bar, "right");
    plot.add_layout(panel.divider);

    const changed = (model, name, action) => model.properties[name].change.connect(() => panel.setting || action(panel));
    for (const range of [plot.x_range, plot.y_range]) for (const end of ["start", "end"]) changed(range, end, on.moved);
    onResize(plot, on.resized);
    changed(panel.divider, "location", () => on.swiped(panel.divider.location));
    plot.on_event("mousemove", ({x, y}) => on.pointed(x, y));
    panel.view = await show(plot, panel.element, on.clicked);
    return panel;
  }

  /** The left, right, bottom and top of what is in view, in the survey's units. */
  get window() {
    const {x_range: x, y_range: y} = this.plot;
    return [x.start, x.end, y.start, y.end];
  }

  get size() {
    return sizeOf(this.plot);
  }

  /** Show this window, and keep the user within `bounds`. */
  look(window, bounds) {
    this.setting = true;
    [this.plot.x_range, this.plot.y_range].forEach((range, k) => {
      const [start, end] = window.slice(2 * k);
      range.bounds = null;  // or the old bounds would hold the new ends back
      range.setv({start, end});
      range.bounds = bounds.slice(2 * k, 2 * k + 2).sort((a, b) => a - b);
    });
    this.setting = false;
  }

  /**
   * Draw `layers`, lowest first. Each has a picture, its colours as `ColouredImage` takes them, whether it is `smooth`,
   * and perhaps the x `from` which it reaches to the right edge. The colour bar is that of the layer `keyed`.
   */
  draw({title, layers, keyed = 0, divider = null}, frame, horizons) {
    const {plot} = this;
    const [left, right, bottom, top] = this.window;
    const ratio = Math.min(devicePixelRatio, 1.5);
    const density = [(ratio * this.size[0]) / Math.abs(right - left), (ratio * this.size[1]) / Math.abs(top - bottom)];
    this.images.forEach((image, k) => {
      const layer = layers[k];
      if (!layer) return image.show(null);
      const how = [[layer.from ?? left, right], [bottom, top], density, layer.smooth];
      if (this.drawn[k]?.picture !== layer.picture || this.drawn[k].how !== String(how)) {
        this.drawn[k] = {picture: layer.picture, how: String(how), image: resampled(layer.picture, ...how)};
      }
      image.show(this.drawn[k].image, layer);
    });
    frame.horizons.forEach((line, k) => {
      this.lines[k](...(horizons[k] ? line : []));
      this.lines[k].renderer.glyph.line_alpha = horizons[k];
    });
    this.setting = true;
    this.divider.setv({visible: divider !== null, location: divider});
    this.setting = false;
    const {palette, limits: [low, high]} = layers[keyed];
    const relabelled = low !== this.key.low || high !== this.key.high;
    this.key.setv({palette, low, high});
    if (relabelled) this.view.invalidate_layout();  // the bar's numbers may need more room
    if (this.element.ariaLabel !== title) plot.title.text = plain(title);
    this.element.ariaLabel = title;
    labelAxes(plot, axisLabel(frame.x), axisLabel(frame.y));
  }

  /** Beside other panels, only the first has a vertical axis and only the last a toolbar. They may share a colour bar. */
  arrange(first, last, keyed) {
    this.plot.yaxes[0].visible = first;
    this.bar.visible = keyed;
    this.plot.setv({toolbar_location: last ? "right" : null, min_border_left: first ? 62 : 4, min_border_right: 4});
    this.element.style.flexBasis = `${58 * first + 30 * last + 50 * keyed}px`;
  }
}
