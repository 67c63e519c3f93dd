// The control for one key of a step, made from what the filter declares. See controls.py.

import {element} from "./dom.js";

/** A labelled control that shows `step[option.name]` and writes to it. A key that is left empty has its default. */
export function control(option, step, changed) {
  const {name, help, slider} = option;
  const set = (value) => {
    if (value === "" || value === option.default) delete step[name];
    else step[name] = value;
    changed();
  };
  const given = Array.isArray(step[name]) ? step[name].join(", ") : step[name];
  const parts = [];
  if (option.switch && option.default !== null) {
    parts.push(element("input", {name, type: "checkbox", checked: given ?? option.default, onchange: ({target}) => set(target.checked)}));
  } else if (option.switch || option.choices) {
    const choices = [...(option.default ? [] : [""]), ...(option.choices ?? [true, false])];
    const words = (choice) => (choice === "" ? "automatic" : choice === true ? "on" : choice || "off");
    const entries = choices.map((choice) => element("option", {selected: choice === (given ?? option.default)}, words(choice)));
    parts.push(element("select", {name, onchange: ({target}) => set(choices[target.selectedIndex])}, ...entries));
  } else {
    const text = element("input", {name, value: given ?? "", placeholder: option.placeholder ?? (option.default || "automatic"), spellcheck: false});
    const knob = slider && element("input", {type: "range", ariaLabel: `${name} slider`, ...slider});
    const follow = () => {
      if (knob && Number.isFinite(Number(text.value))) knob.value = text.value || option.default;
    };
    text.onchange = () => {
      follow();
      set(text.value);
    };
    if (knob) knob.oninput = () => set((text.value = knob.value));
    follow();
    parts.push(text, knob);
  }
  return element("label", {className: option.long ? "option long" : "option", title: help}, element("span", {}, name.replaceAll("_", " ")), ...parts);
}
