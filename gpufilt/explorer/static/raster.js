// From the samples of a picture to the pixels of the screen.
//
// A picture has `values`, column after column, and the axes `columns` and `rows`, each with start, step and size.

export const position = (axis, index) => axis.start + index * axis.step;

/** The outer edges of an axis's first and last cells. */
export const edges = (axis) => [position(axis, -0.5), position(axis, axis.size - 0.5)];

/** The index of the cell at a position, or -1. */
export function indexAt(axis, at) {
  const index = Math.round((at - axis.start) / axis.step);
  return index >= 0 && index < axis.size ? index : -1;
}

export function valueAt({values, columns, rows}, x, y) {
  const [column, row] = [indexAt(columns, x), indexAt(rows, y)];
  return column < 0 || row < 0 ? undefined : values[column * rows.size + row];
}

export const mapped = (picture, change) => ({...picture, values: picture.values.map(change)});

/**
 * The part of a picture between the positions `xs` and `ys`, as an image with so many pixels to each unit of x and y.
 * Its pixels go row by row from the lowest y, and `x`, `y`, `dw` and `dh` say where it lies. Null if nothing is in view.
 */
export function resampled({values, columns, rows}, xs, ys, density, smooth) {
  const across = weights(columns, xs, density[0], smooth);
  const down = weights(rows, ys, density[1], smooth);
  if (!across || !down) return null;
  const tall = new Float32Array(columns.size * down.count);
  for (let column = across.least; column <= across.most; column++) {
    interpolate(values, column * rows.size, down, tall, column, columns.size);
  }
  const pixels = new Float32Array(across.count * down.count);
  for (let row = 0; row < down.count; row++) interpolate(tall, row * columns.size, across, pixels, row * across.count, 1);
  return {pixels, shape: [down.count, across.count], x: across.low, y: down.low, dw: across.length, dh: down.length};
}

/** The bytes red, green, blue and alpha of each value. The palette's colours, 0xRRGGBBAA, share the limits evenly. */
export function coloured(values, palette, [low, high], missing) {
  const bytes = new DataView(new ArrayBuffer(4 * palette.length + 4));
  [...palette, missing].forEach((colour, k) => bytes.setUint32(4 * k, colour));
  const [table, result] = [new Uint32Array(bytes.buffer), new Uint32Array(values.length)];
  const [count, scale] = [palette.length, palette.length / (high - low)];
  for (let k = 0; k < values.length; k++) {
    const level = (values[k] - low) * scale;
    result[k] = table[level >= count ? count - 1 : level >= 0 ? level | 0 : level < 0 ? 0 : count];
  }
  return result;
}

// A missing sample stays missing, and does not spread: pixels beside it take the nearest sample as it is.
function interpolate(source, first, {count, taps, indices, shares, nearest}, target, at, stride) {
  for (let pixel = 0, k = 0; pixel < count; pixel++, at += stride) {
    let sum = 0;
    for (const stop = k + taps; k < stop; k++) sum += shares[k] * source[first + indices[k]];
    target[at] = Number.isNaN(sum) ? source[first + nearest[pixel]] : sum;
  }
}

// For each pixel along one axis, the samples that it is made of. Where a pixel covers more than two, the kernel is
// widened so that none is skipped. A wider one would alias less, but would hide the high frequencies of noise.
function weights(axis, span, density, smooth) {
  const low = Math.max(Math.min(...span), Math.min(...edges(axis)));
  const length = Math.min(Math.max(...span), Math.max(...edges(axis))) - low;
  if (!(length > 0)) return null;
  const count = Math.max(1, Math.round(length * density));
  const width = Math.max(1, length / count / Math.abs(axis.step) / 2);
  const taps = smooth ? Math.ceil(4 * width) : 1;
  const [indices, shares, nearest] = [new Int32Array(count * taps), new Float32Array(count * taps), new Int32Array(count)];
  const inside = (index) => Math.min(Math.max(index, 0), axis.size - 1);
  let [least, most] = [axis.size, 0];
  for (let pixel = 0; pixel < count; pixel++) {
    const centre = (low + ((pixel + 0.5) * length) / count - axis.start) / axis.step;
    const first = smooth ? Math.floor(centre - 2 * width) + 1 : Math.round(centre);
    const own = Array.from({length: taps}, (_, tap) => (smooth ? cubic((first + tap - centre) / width) : 1));
    const total = own.reduce((sum, share) => sum + share);
    own.forEach((share, tap) => {
      indices[pixel * taps + tap] = inside(first + tap);
      shares[pixel * taps + tap] = share / total;
    });
    nearest[pixel] = inside(Math.round(centre));
    [least, most] = [Math.min(least, inside(first)), Math.max(most, inside(first + taps - 1))];
  }
  return {low, length, count, taps, indices, shares, nearest, least, most};
}

// The interpolating cubic of Keys (1981).
function cubic(distance) {
  const d = Math.abs(distance);
  return d < 1 ? (1.5 * d - 2.5) * d * d + 1 : d < 2 ? ((2.5 - 0.5 * d) * d - 4) * d + 2 : 0;
}
