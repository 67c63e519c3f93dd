// The words under the picture: what is at the cursor, and what the picture leaves out.

import {capitalized, rounded} from "./dom.js";
import {placeOf} from "./map.js";
import {indexAt, position, valueAt} from "./raster.js";

const stated = (axis, value) => `${capitalized(axis.name)} ${rounded(value, 8)} ${axis.unit}`.trim();

/** The `words` for the sample at (x, y), with the value of each of the named `pictures`; and its `place` on the map. */
export function readout(survey, frame, sample, pictures, x, y) {
  const [column, row] = [indexAt(frame.columns, x), indexAt(frame.rows, y)];
  if (column < 0 || row < 0) return {words: ""};
  const [across, down] = [indexAt(frame.x, position(frame.columns, column)), indexAt(frame.y, position(frame.rows, row))];
  const lateral = frame.vertical ? frame.traces.map((indices) => indices[column]) : [down, across];
  const words = [...lateral, frame.vertical ? down : sample].map((index, k) => stated(survey.axes[k], position(survey.axes[k], index)));
  const place = frame.places?.map((values) => values[column]) ?? (survey.map && placeOf(survey.map, lateral));
  if (survey.map?.placed) words.push(...survey.map.axes.map((axis, k) => stated(axis, Number(place[k].toFixed(1)))));
  for (const [name, picture] of pictures) {
    const value = valueAt(picture, x, y);
    if (value !== undefined) words.push(`${name} ${rounded(value)}`);
  }
  return {words: words.join("  ·  "), place};
}

/** A sentence on the traces that a frame skips and the samples that share a pixel. Empty if everything shows. */
export function omissions(frame, [, height]) {
  const {columns, rows, x, y, vertical} = frame;
  const parts = [];
  if (!vertical && rows.every > 1) parts.push(`one ${y.name} in ${rows.every} is read`);
  if (columns.every > 1) parts.push(`one ${vertical ? "trace" : x.name} in ${columns.every} is shown`);
  const crowding = rows.size / height / Math.min(devicePixelRatio, 1.5);
  if (vertical && crowding > 1.2) parts.push(`${crowding.toFixed(1)} samples share a pixel`);
  return parts.length ? `${capitalized(parts.join(", and "))}. Zoom in to see every sample.` : "";
}
