// What all the page's BokehJS plots share.

import {coloured} from "./raster.js";

const FONT = "system-ui, sans-serif";

Bokeh.logger.set_level("warn");

/** A plot whose ranges change only when we set them or the user zooms. Add all its parts, and then `show` it. */
export function figure(options = {}) {
  const plot = Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d({start: 0, end: 1}),
    y_range: new Bokeh.Range1d({start: 0, end: 1}),
    sizing_mode: "stretch_both",
    tools: [],
    toolbar_location: null,
    border_fill_color: null,
    outline_line_color: "#8a939d",
    ...options,
  });
  plot.toolbar.logo = null;
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({
      formatter: new Bokeh.BasicTickFormatter({use_scientific: false}),
      axis_label_text_font: FONT,
      axis_label_text_font_size: "12px",
      axis_label_text_font_style: "normal",
      major_label_text_font: FONT,
      axis_line_color: null,
      minor_tick_line_color: null,
      major_tick_in: 0,
    });
  }
  for (const grid of [...plot.xgrids, ...plot.ygrids]) grid.visible = Boolean(options.y_axis_label);
  plot.title?.setv({text_font: FONT, text_font_size: "13px"});
  return plot;
}

/** `clicked` gets the x and y of each click in the picture. Bokeh's own taps leave out slow clicks and quick ones. */
export async function show(plot, container, clicked) {
  const view = await Bokeh.Plotting.show(plot, container);
  let pressed;
  container.addEventListener("pointerdown", (event) => (pressed = event), true);
  container.addEventListener("click", ({clientX, clientY}) => {
    const {left, top} = view.el.getBoundingClientRect();
    const {bbox, x_scale: across, y_scale: down} = view.frame;
    const dragged = Math.hypot(clientX - pressed.clientX, clientY - pressed.clientY) > 4;
    if (!dragged && bbox.contains(clientX - left, clientY - top)) clicked?.(across.invert(clientX - left), down.invert(clientY - top));
  }, true);
  return view;
}

/** The width and the height of a plot's picture in pixels. */
export function sizeOf({properties: {inner_width: width, inner_height: height}}) {
  return [width, height].map((side) => Math.max(side.is_unset ? 600 : side.get_value(), 20));
}

export function onResize({properties}, action) {
  for (const side of [properties.inner_width, properties.inner_height]) side.change.connect(() => action());
}

/** Text that Bokeh will show as it is. It would typeset a bare string between dollar signs as mathematics. */
export const plain = (text) => new Bokeh.PlainText({text});

export function labelAxes(plot, x, y) {
  for (const [axis, text] of [[plot.xaxes[0], x], [plot.yaxes[0], y]]) {
    if (axis.axis_label?.text !== text) axis.axis_label = plain(text);
  }
}

/** Add a line, and return the function that gives it its points and has its `renderer`. A null leaves a gap. */
export function addLine(plot, style, glyph = "line") {
  const source = new Bokeh.ColumnDataSource({data: {x: [], y: []}});
  const renderer = plot[glyph]({field: "x"}, {field: "y"}, {source, ...style});
  const give = (x = [], y = []) => {
    if (x.length || source.data.x.length) source.data = {x: x.map((v) => v ?? NaN), y: y.map((v) => v ?? NaN)};
  };
  return Object.assign(give, {renderer});
}

/** An image under the lines of a plot. It is coloured here, which is several times as fast as Bokeh's colour mapper. */
export class ColouredImage {
  constructor(plot) {
    this.source = new Bokeh.ColumnDataSource({data: {image: [], x: [], y: [], dw: [], dh: []}});
    const fields = Object.fromEntries(Object.keys(this.source.data).map((field) => [field, {field}]));
    this.renderer = plot.image_rgba({...fields, source: this.source, level: "image"});
  }

  /** Show what `resampled` in raster.js gives, or nothing. */
  show(image, {palette, limits, missing = 0, opacity = 1} = {}) {
    this.renderer.visible = Boolean(image);
    if (!image) return;
    this.renderer.glyph.global_alpha = opacity;
    const shown = [image, palette, ...limits, missing];
    if (shown.every((part, k) => part === this.shown?.[k])) return;
    this.shown = shown;
    const {pixels, shape, x, y, dw, dh} = image;
    const array = Bokeh.require("core/util/ndarray").ndarray(coloured(pixels, palette, limits, missing).buffer, {dtype: "uint32", shape});
    this.source.data = {image: [array], x: [x], y: [y], dw: [dw], dh: [dh]};
  }
}

/** A palette's colour, 0xRRGGBBAA, as CSS writes it. */
export const css = (colour) => `#${colour.toString(16).padStart(8, "0")}`;

export const HORIZON_COLOURS = ["#00c853", "#ff9100", "#00b8d4", "#d500f9", "#ffd600", "#ff1744"];
