// The messages over the picture: errors, and the progress of what the page is waiting for.

import {cancel, isWaiting, progress} from "./api.js";
import {$, capitalized} from "./dom.js";

const SLOW = ["frame", "preview"];
const errors = new Map();
let running = 0;

/** Show the words of an error from this source, or with no words take its last error away. */
export function report(source, words) {
  if (words) errors.set(source, capitalized(words));
  else errors.delete(source);
  $("error").textContent = [...new Set(errors.values())].join("\n");
  $("error").hidden = !errors.size;
}

/** Run an action with the page marked as busy. If it fails, its error stays up until the same source succeeds. */
export async function attempt(source, action) {
  running++;
  document.body.ariaBusy = true;
  try {
    await action();
    report(source);
  } catch (error) {
    report(source, error.message);
  } finally {
    document.body.ariaBusy = --running > 0;
    if (!SLOW.some(isWaiting)) $("progress").hidden = true;
  }
}

/** From now on, show the progress of slow requests. `stopped` hears that the user gave up on them. */
export function watchProgress(stopped) {
  $("stop").onclick = () => {
    [...SLOW, "prepare"].forEach(cancel);
    stopped();
  };
  let waited = false;  // a request that is answered at once shows no bar
  const look = async () => {
    const stages = waited && SLOW.some(isWaiting) ? await progress() : {};
    const [stage, fraction] = (!isWaiting("frame") && stages.prepare) || (stages[SLOW.find(isWaiting)] ?? []);
    waited = SLOW.some(isWaiting);
    $("progress").hidden = !stage || !waited;
    $("progress-text").textContent = stage ?? "";
    if (fraction) $("progress-bar").value = fraction;
    else $("progress-bar").removeAttribute("value");
    setTimeout(look, 250);
  };
  look();
}
