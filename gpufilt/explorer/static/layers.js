// The list of the other files: which lie over the section and how opaque, and which is compared with the survey.

import {$, element, rounded} from "./dom.js";
import {css, HORIZON_COLOURS} from "./plots.js";
import {colours} from "./scenes.js";

export class Layers {
  /** `on.changed` hears that other volumes are needed, `on.compared` of a new comparison, and `on.restyled` of the rest. */
  constructor({volumes, horizons}, on) {
    const others = volumes.map((volume, number) => ({...volume, number})).slice(1);
    // Another version of the survey is there to be compared, and the first attribute to be laid over it.
    const version = others.find(({scale}) => scale.kind === volumes[0].scale.kind);
    const attribute = others.find(({scale}) => scale.kind !== volumes[0].scale.kind);
    this.volumes = others.map((volume) => ({...volume, ...row(volume.name, volume === attribute, on.changed, on.restyled)}));
    this.horizons = horizons.map((name, k) => {
      const swatch = element("i");
      swatch.style.background = HORIZON_COLOURS[k % HORIZON_COLOURS.length];
      return row(name, true, on.restyled, on.restyled, swatch);
    });
    for (const volume of this.volumes) volume.row.append((volume.key = element("div", {className: "key hint"})));
    $("layers").append(...[...this.volumes, ...this.horizons].map(({row}) => row));
    $("compare").append(...others.map(({name, number}) => element("option", {value: number}, name)));
    $("compare").onchange = on.compared;
    this.compared = version?.number ?? 0;
    $("compare-control").hidden = !others.length;
    $("layers-section").hidden = !others.length && !horizons.length;
  }

  /** The number of the volume that is compared with the survey, or 0 for the result of the filters. */
  get compared() {
    return Number($("compare").value);
  }

  set compared(number) {
    $("compare").value = number;
  }

  get overlays() {
    return this.volumes.filter(({shown}) => shown.checked).map(({number, name, scale, slider}) => ({number, name, scale, opacity: Number(slider.value)}));
  }

  get horizonOpacities() {
    return this.horizons.map(({shown, slider}) => shown.checked * slider.value);
  }

  /** Give each volume a small colour bar. */
  showKeys(display) {
    for (const {key, scale, unit, holds} of this.volumes) {
      const {palette, limits} = colours(scale, display, true);
      const bar = element("i");
      bar.style.background = `linear-gradient(to right, ${palette.map(css)}), #bbb`;
      const ends = scale.kind === "labels" ? ["", ""] : [rounded(limits[0], 3), `${rounded(limits[1], 3)} ${unit}`];
      key.replaceChildren(ends[0], bar, ends[1]);
      key.title = holds || scale.kind;
    }
  }
}

function row(name, checked, toggled, faded, swatch) {
  const shown = element("input", {type: "checkbox", checked, onchange: toggled});
  const slider = element("input", {type: "range", min: 0, max: 1, step: 0.05, value: 1, oninput: faded, title: "Opacity", ariaLabel: `Opacity of ${name}`});
  return {shown, slider, row: element("div", {className: "layer"}, element("label", {}, shown, swatch, name), slider)};
}
