// Making elements and writing numbers. Text only ever enters the page as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

/** Mark the button with this value as the chosen one of its group. */
export function press(group, value) {
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === String(value));
}

export const capitalized = (text) => text.replace(/^(c[dm]p\b|.)/, (start) => start.toUpperCase());

export const axisLabel = ({name, unit}) => capitalized(name) + (unit ? ` (${unit})` : "");

export function rounded(value, digits = 4) {
  if (!Number.isFinite(value)) return "no data";
  const short = Number(value.toPrecision(digits));
  return short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
}

/** A function that calls `action` once it has itself not been called for so many milliseconds. */
export function delayed(action, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}
