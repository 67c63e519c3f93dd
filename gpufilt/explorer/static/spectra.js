// The amplitude spectra of the part in view, before and after.

import {$} from "./dom.js";
import {addLine, figure, labelAxes, show} from "./plots.js";

const CURVES = [["before", "#1c232b", 2.5], ["after", "#2f8be6", 1.5], ["removed", "#e6552f", 1.5]];

export class Spectra {
  static async create() {
    const plot = figure({y_axis_label: "dB"});
    const lines = CURVES.map(([, line_color, line_width]) => addLine(plot, {line_color, line_width}));
    const items = CURVES.map(([label], k) => new Bokeh.LegendItem({label: {value: label}, renderers: [lines[k].renderer]}));
    const style = {orientation: "horizontal", border_line_color: null, background_fill_color: null, label_text_font_size: "11px"};
    plot.add_layout(new Bokeh.Legend({items, ...style, padding: 0, margin: 2, glyph_width: 14, spacing: 8}), "above");
    await show(plot, $("spectra"));
    return Object.assign(new Spectra(), {plot, lines, items});
  }

  /** Show the first `count` curves of the server's spectra, if it gave any. */
  show(spectra, count) {
    if (spectra === this.spectra && count === this.count) return;
    Object.assign(this, {spectra, count});
    $("spectra").hidden = !spectra;
    if (!spectra) return;
    const {label, frequencies} = spectra;
    const levels = spectra.levels.slice(0, count);
    this.lines.forEach((line, k) => {
      line(...(levels[k] ? [frequencies, levels[k]] : []));
      this.items[k].visible = Boolean(levels[k]);
    });
    const top = Math.max(...levels.map((curve) => curve.reduce((a, b) => Math.max(a, b))));
    this.plot.x_range.setv({start: 0, end: frequencies.at(-1)});
    this.plot.y_range.setv({start: -70, end: top + 4});
    labelAxes(this.plot, label, "dB");
    $("spectra").ariaLabel = `Spectra: ${CURVES.slice(0, levels.length).map(([name]) => name).join(", ")}`;
  }
}
