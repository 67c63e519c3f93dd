// The map: a time slice with north up, the section's place on it, and the drawing of an arbitrary line.

import {$, axisLabel} from "./dom.js";
import {addLine, ColouredImage, figure, labelAxes, onResize, show, sizeOf} from "./plots.js";
import {indexAt, valueAt, position} from "./raster.js";

const PIXELS = 300;

/** The point on the map of two lateral indices. */
export const placeOf = ({origin, steps}, [i, j]) => [0, 1].map((k) => origin[k] + i * steps[0][k] + j * steps[1][k]);

function indicesOf({origin, steps: [[a, b], [c, d]]}, east, north) {
  const [x, y] = [east - origin[0], north - origin[1]];
  return [(x * d - y * c) / (a * d - b * c), (y * a - x * b) / (a * d - b * c)];
}

const apart = (points) => [points.map(([x]) => x), points.map(([, y]) => y)];

export class SurveyMap {
  /** `on` hears of a click at some indices (`clicked`), of the corners so far (`sketched`), and of the whole line (`drawn`). */
  static async create(survey, on) {
    const map = Object.assign(new SurveyMap(), {survey, on, grid: survey.map, cube: survey.kind === "cube", corners: null});
    $("map-section").hidden = false;
    const wheel = new Bokeh.WheelZoomTool({zoom_on_axis: false});
    const plot = (map.plot = figure({tools: [new Bokeh.PanTool(), wheel], active_scroll: wheel}));
    plot.yaxes[0].major_label_orientation = "vertical";
    for (const axis of [plot.xaxes[0], plot.yaxes[0]]) axis.ticker.desired_num_ticks = map.grid.placed ? 2 : 4;
    labelAxes(plot, ...map.grid.axes.map(axisLabel));
    map.image = new ColouredImage(plot);
    const [i, j] = survey.axes.map(({size}) => size - 0.5);
    const ends = [[-0.5, -0.5], [i, -0.5], [i, j], [-0.5, j], [-0.5, -0.5]];
    map.outline = apart(map.cube ? ends.map((indices) => placeOf(map.grid, indices)) : map.grid.course);
    addLine(plot, {line_color: "#5d6773"})(...map.outline);
    map.showCut = addLine(plot, {line_color: "#ffb300", line_width: 3});
    map.showSketch = addLine(plot, {line_color: "#e6194b", line_width: 2});
    map.showCorners = addLine(plot, {color: "#e6194b", size: 6}, "scatter");
    map.showCursor = addLine(plot, {fill_color: "#1f5fa8", line_color: "white", size: 9}, "scatter");
    onResize(plot, () => map.#fit());
    map.#fit();
    if (map.cube) {
      $("draw").hidden = false;
      $("draw").onclick = () => (map.corners ? map.finish() : map.begin());
      $("map").ondblclick = () => map.finish();
      map.#sketch(null);
    }
    await show(plot, $("map"), (x, y) => map.cube && map.#clicked(indicesOf(map.grid, x, y)));
    return map;
  }

  // With coordinates, a metre is as long across the map as up it.
  #fit() {
    const sides = sizeOf(this.plot);
    const spans = this.outline.map((values) => [Math.min(...values), Math.max(...values)]);
    const scales = spans.map(([low, high], k) => (1.08 * (high - low) || 1) / sides[k]);
    [this.plot.x_range, this.plot.y_range].forEach((range, k) => {
      const half = ((this.grid.placed ? Math.max(...scales) : scales[k]) * sides[k]) / 2;
      const middle = (spans[k][0] + spans[k][1]) / 2;
      range.setv({start: middle - half, end: middle + half});
    });
  }

  /** Lay a time slice on the map, turned as the survey is. */
  showSlice(frame, colours) {
    if (frame !== this.frame) {
      const [x, y] = this.outline.map((values) => Math.min(...values));
      const [dw, dh] = this.outline.map((values) => Math.max(...values) - Math.min(...values));
      const [first, second] = this.survey.axes;
      const pixels = new Float32Array(PIXELS * PIXELS).map((_, k) => {
        const [i, j] = indicesOf(this.grid, x + (((k % PIXELS) + 0.5) * dw) / PIXELS, y + ((Math.floor(k / PIXELS) + 0.5) * dh) / PIXELS);
        const [row, column] = [position(first, i), position(second, j)];
        return indexAt(first, row) < 0 || indexAt(second, column) < 0 ? NaN : valueAt(frame.pictures[0], column, row);
      });
      Object.assign(this, {frame, turned: {pixels, shape: [PIXELS, PIXELS], x, y, dw, dh}});
      this.#hint();
    }
    this.image.show(this.turned, colours);
  }

  /** Mark the traces of a section that are in view, or the border of the part of a slice that is. */
  showFrame(frame) {
    if (frame.vertical && !this.cube) return this.showCut(...frame.places);
    if (frame.vertical) return this.showCut(...apart(frame.traces[0].map((i, k) => placeOf(this.grid, [i, frame.traces[1][k]]))));
    const ends = (part, axis) => [0, part.size - 1].map((k) => indexAt(axis, position(part, k)));
    const [[i0, i1], [j0, j1]] = [ends(frame.rows, frame.y), ends(frame.columns, frame.x)];
    this.showCut(...apart([[i0, j0], [i1, j0], [i1, j1], [i0, j1], [i0, j0]].map((indices) => placeOf(this.grid, indices))));
  }

  begin() {
    this.#sketch([]);
  }

  addCorner(indices) {
    const corner = indices.map((index, k) => Math.min(Math.max(Math.round(index), 0), this.survey.axes[k].size - 1));
    if (String(corner) !== String(this.corners.at(-1))) this.#sketch([...this.corners, corner]);
  }

  finish() {
    const {corners} = this;
    this.abandon();
    if (corners?.length > 1) this.on.drawn(corners);
  }

  abandon() {
    if (this.corners) this.#sketch(null);
  }

  #clicked(indices) {
    if (this.corners) this.addCorner(indices);
    else this.on.clicked(indices);
  }

  #sketch(corners) {
    this.corners = corners;
    const points = apart((corners ?? []).map((indices) => placeOf(this.grid, indices)));
    this.showSketch(...points);
    this.showCorners(...points);
    this.on.sketched(corners ?? []);
    $("draw").textContent = corners ? "Finish the line" : "Draw a line";
    $("draw").setAttribute("aria-pressed", Boolean(corners));
    this.#hint();
  }

  #hint() {
    $("map-hint").textContent = this.corners
      ? `Click the corners here or on a time slice, and then press Enter. The line has ${this.corners.length} so far.`
      : `${this.frame ? `${this.frame.title}. ` : ""}Click to go to the section through a point.`;
  }
}
