// What each mode shows: which pictures lie in which panel, in which colours, and under which title.
//
// A comparison has the pictures `before` and `after`, the `name` and the `scale` of what came after, and whether that
// is `alike`: of the same kind and size as before, so that the two share a scale and their difference means something.

import {mapped} from "./raster.js";

const UNSMOOTHED = ["labels", "azimuth", "phase"];  // a mean of such values is none of them
const [differences, counted] = [new WeakMap(), new WeakMap()];

export function removedPart({before, after}) {
  if (!differences.has(after)) differences.set(after, mapped(before, (value, k) => value - after.values[k]));
  return differences.get(after);
}

/** The colours of a scale at the chosen clip. Labels count from 1, and go round their colours. */
export function colours(scale, {clip, palette}, over = false) {
  if (scale.kind === "labels") return {palette: over ? scale.overlay : scale.palette, limits: [-0.5, scale.palette.length - 0.5]};
  return {palette: over ? scale.overlay : (palette ?? scale.palette), limits: scale.limits[clip]};
}

function layer(picture, scale, display, over = false) {
  if (scale.kind === "labels") {
    const count = scale.palette.length - 1;
    if (!counted.has(picture)) counted.set(picture, mapped(picture, (n) => (n > 0 ? ((n - 1) % count) + 1 : n)));
    picture = counted.get(picture);
  }
  const smooth = display.smooth && !UNSMOOTHED.includes(scale.kind);
  return {picture, smooth, missing: over ? undefined : display.missing, ...colours(scale, display, over)};
}

/**
 * The scenes of a mode, one for each panel. `survey` is the picture and the scale of the input, and `overlays` have
 * those and an opacity. Without a comparison, every mode shows the input.
 */
export function scenesFor(mode, place, survey, comparison, overlays, display) {
  const over = overlays.map(({picture, scale, opacity}) => ({...layer(picture, scale, display, true), opacity}));
  const titled = (words) => [place, words].filter(Boolean).join(": ") || " ";
  // Amplitudes take the colours that suit what lies over them, unless the user chose some.
  const under = (top) => ({...display, palette: display.palette ?? (survey.scale.kind === "amplitude" ? top?.under : undefined)});
  const beneath = under(overlays.at(-1)?.scale);
  const before = layer(survey.picture, survey.scale, beneath);
  if (!comparison) return [{title: titled(mode === "before" ? "" : "before"), layers: [before, ...over]}];

  const {name, alike, scale} = comparison;
  const after = layer(comparison.after, scale, scale.kind === survey.scale.kind ? beneath : display);
  const afterTitle = alike ? `after (${name})` : name;
  const removed = () => {
    const [low, high] = before.limits;
    const size = (high - low) / 2 / display.gain;
    const picture = removedPart(comparison);
    return {title: display.gain > 1 ? `removed × ${display.gain}` : "removed", layers: [{...before, picture, limits: [-size, size]}]};
  };
  const scenes = {
    before: () => [{title: "before", layers: [before]}],
    after: () => [{title: afterTitle, layers: [after]}],
    removed: () => [alike ? removed() : scenes.after()[0]],
    beside: () => [...scenes.before(), ...scenes.after(), ...(alike ? [removed()] : [])],
    swipe: () => [{
      title: `before on the left, ${afterTitle} on the right`,
      layers: [before, {...after, from: display.divider}],
      keyed: 1,
      divider: display.divider,
    }],
    overlay: () => [{
      title: `${name} over the input`,
      layers: [
        layer(survey.picture, survey.scale, under(scale)),
        {...layer(comparison.after, scale, display, true), opacity: display.opacity},
      ],
      keyed: 1,
    }],
  };
  return scenes[mode]().map((scene, k) => ({...scene, title: k ? scene.title : titled(scene.title), layers: [...scene.layers, ...over]}));
}
