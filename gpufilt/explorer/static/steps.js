// The list of steps, and the recipe and the command that the page hands back.
//
// A step is a table as in a recipe, except that its options may be text as the user typed it.

import {ask, cancel} from "./api.js";
import {control} from "./controls.js";
import {$, capitalized, element} from "./dom.js";
import {attempt} from "./status.js";

const IN_SIGHT = 3;  // options of a step that show without unfolding it
const KEYS = [
  {name: "input", placeholder: "the step before", help: "The name of the earlier step to read, or “input” for the survey."},
  {name: "name", placeholder: "none", help: "A name by which later steps can read this one."},
  {name: "save", placeholder: "", help: "The label of the result’s file. The last step and the one that is shown are always saved."},
  {name: "save_removed", placeholder: "", help: "The label of a file with what this step removes."},
];

const title = (name) => name.replaceAll("_", " ");

export class Steps {
  /** `changed` hears that the preview is out of date. */
  constructor({filters, recipes, steps}, changed) {
    Object.assign(this, {filters, changed});
    const entries = (table) => Object.entries(table).filter(([, {listed}]) => listed !== false)
      .map(([name, {summary}]) => element("option", {value: name, title: summary}, title(name)));
    for (const [menu, table, chosen] of [
      [$("add-filter"), filters, (name) => [...this.steps, {...filters[name].start}]],
      [$("load-recipe"), recipes, (name) => structuredClone(recipes[name].steps)],
    ]) {
      menu.append(...entries(table));
      menu.onchange = () => {
        this.#arrange(chosen(menu.value));
        menu.value = "";
        this.#edited();
      };
    }
    for (const button of document.querySelectorAll("[data-copies]")) {
      button.onclick = () => attempt("copy", async () => {
        await navigator.clipboard.writeText($(button.dataset.copies).textContent);
        button.textContent = "Copied";
        setTimeout(() => (button.textContent = "Copy"), 1500);
      });
    }
    $("download").onclick = () => {
      const href = `data:application/toml,${encodeURIComponent($("recipe").textContent)}`;
      element("a", {href, download: "recipe.toml"}).click();
    };
    this.#arrange(steps);
    this.#handBack();
  }

  /** What a request for a preview says of the steps; null if there are none. */
  get wanted() {
    return this.steps.length ? {steps: this.steps, step: this.shown, result: this.result} : null;
  }

  /** Take note of a preview. Returns whether it is the first of this result. */
  answered({results}) {
    const menu = $("steps").querySelector(".shown .results");
    menu.parentNode.hidden = results.length < 2;
    if (String([...menu.options].map(({text}) => text)) !== String(results)) {
      menu.replaceChildren(...results.map((label, k) => element("option", {selected: k === this.result}, label)));
    }
    const {fresh} = this;
    this.fresh = false;
    return fresh;
  }

  #arrange(steps, shown = steps.length - 1) {
    Object.assign(this, {steps, shown, result: 0, fresh: true});
    $("steps").replaceChildren(...steps.map((step, place) => this.#card(step, place)));
  }

  #edited() {
    this.changed();
    this.#handBack();
  }

  async #handBack() {
    cancel("recipe");
    // A mistake in the steps is reported by the preview.
    const answer = this.wanted ? await ask("recipe", this.wanted).catch(() => ({})) : {};
    if (!answer) return;
    $("handback").hidden = !answer.recipe;
    for (const part of ["recipe", "command"]) $(part).textContent = answer[part] ?? "";
  }

  #card(step, place) {
    const {summary, options, inputs} = this.filters[step.filter];
    const rearranged = (steps, shown) => () => {
      this.#arrange(steps, shown);
      this.#edited();
    };
    const without = this.steps.filter((other) => other !== step);
    const earlier = [...without.slice(0, place - 1), step, ...without.slice(place - 1)];
    const radio = element("input", {type: "radio", name: "shown", checked: place === this.shown, onchange: rearranged(this.steps, place)});
    const heading = element("h3", {},
      element("label", {title: "Show the result of this step"}, radio, `${place + 1}. ${title(step.filter)}`),
      place > 0 && element("button", {title: "Move up", ariaLabel: "Move up", onclick: rearranged(earlier)}, "↑"),
      element("button", {title: "Remove", ariaLabel: "Remove", onclick: rearranged(without)}, "×"),
    );
    const results = element("select", {className: "results", onchange: () => {
      Object.assign(this, {result: results.selectedIndex, fresh: true});
      this.changed();
    }});
    const further = inputs.map((input) => ({...input, placeholder: "none", help: `The name of an earlier step. ${capitalized(input.help)}`}));
    const all = [...options, ...further, ...KEYS];
    const inSight = all.filter((key, k) => k < Math.min(IN_SIGHT, options.length) || key.required || key.name in step);
    const controls = (keys) => keys.map((key) => control(key, step, () => this.#edited()));
    return element("div", {className: place === this.shown ? "step shown" : "step"},
      heading,
      element("p", {className: "hint"}, summary),
      ...controls(inSight),
      element("label", {className: "option", hidden: true}, element("span", {}, "result shown"), results),
      element("details", {}, element("summary", {}, "More options"), ...controls(all.filter((key) => !inSight.includes(key)))),
    );
  }
}
