// The keyboard. Keys act on the picture unless the user is typing or is working a control with them.

/** `actions` has a function for each key, by its name in lower case. It is given the event. */
export function bindKeys(actions) {
  // A control that was used with the mouse gives the keys back, so that the space bar flips and does not press it again.
  let byMouse = false;
  addEventListener("pointerdown", () => (byMouse = true), true);
  for (const kind of ["click", "change"]) {
    addEventListener(kind, ({target}) => {
      const done = kind === "change" ? "select, input[type]" : "button, summary, input[type]";
      if (byMouse && target.matches(done)) target.blur();
    });
  }
  addEventListener("keydown", (event) => {
    byMouse = false;
    const {key, target} = event;
    const typing = target.matches("input:not([type]), select, dialog *");
    if (typing && target.matches("input") && ["Enter", "Escape"].includes(key)) return target.blur();
    const working = target.matches("input, button, summary") && /^( |Enter|Arrow.*)$/.test(key);
    const action = actions[key.toLowerCase()];
    if (!action || typing || working || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event);
  });
}
