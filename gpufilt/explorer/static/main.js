// The page: it holds what the server last sent, asks again when the user changes something, and draws.

import {ask, cancel} from "./api.js";
import {$, capitalized, element, press, rounded} from "./dom.js";
import {bindKeys} from "./keys.js";
import {Layers} from "./layers.js";
import {SurveyMap} from "./map.js";
import {Navigation} from "./navigation.js";
import {edges, position} from "./raster.js";
import {omissions, readout} from "./readout.js";
import {colours, removedPart, scenesFor} from "./scenes.js";
import {Spectra} from "./spectra.js";
import {Stage} from "./stage.js";
import {attempt, report, watchProgress} from "./status.js";
import {Steps} from "./steps.js";

const MODES = [...$("modes").children].map(({value}) => value);
// On a large survey, measuring the noise takes seconds, so the page starts on it while the user looks around.
const LIKELY = {filter: "denoise"};
const LARGE = 1e7;  // samples

let survey, stage, navigation, layers, map, spectra, steps;
let frame = null;  // the open files' samples in view
let preview = null;  // the filters' result on the same cut
let mapFrame = null;  // the time slice on the map
let mode = "before";
let turned = true;  // the next frame has other axes than the last
let divider = 0.5;  // of a swipe, as a share of the width
let pointer = null;

function viewRequest() {
  return {...navigation.cut, window: turned || !stage.zoomed ? null : stage.window, pixels: stage.pixels};
}

function refresh(more = {}) {
  cancel("preview");
  return attempt("frame", async () => {
    const {compared, overlays} = layers;
    const request = {...viewRequest(), volumes: [compared, ...overlays.map(({number}) => number)], compared, ...more};
    const answer = await ask("frame", request);
    if (!answer) return;
    const times = turned && frame?.vertical && answer.vertical && stage.zoomed && stage.window.slice(2);
    if (turned || answer.title !== frame.title) preview = null;
    frame = {...answer, compared, sample: request.index};
    if (turned) showWhole();
    turned = false;
    if (!frame.vertical && !stage.zoomed) mapFrame = frame;
    map?.showFrame(frame);
    if (times) {  // a turn from one section to another keeps the times in view
      stage.zoomTo([...edges(frame.x), ...times]);
      return refresh();
    }
    await draw();
    filter();
  });
}

function filter(more = {}) {
  $("question").hidden = true;
  if (!steps.wanted || layers.compared || turned) {
    cancel("preview");
    report("preview");
    preview = null;
    return draw();
  }
  if (steps.wanted.steps[0].filter !== LIKELY.filter || steps.wanted.steps[0].noise) cancel("prepare");
  return attempt("preview", async () => {
    let answer;
    try {
      answer = await ask("preview", {...viewRequest(), ...steps.wanted, ...more});
    } catch (error) {
      preview = null;
      draw();
      throw error;
    }
    if (!answer) return;
    preview = answer.question ? null : answer;
    if (answer.question) offer(answer);
    else if (steps.answered(answer)) mode = firstMode(answer);
    await draw();
  });
}

// Faults mean little without the layers under them.
function firstMode({scale}) {
  if (scale?.kind === "fault probability") return "overlay";
  return ["before", "overlay"].includes(mode) ? "after" : mode;
}

// The server asks before it starts on a view that would take long.
function offer({question, window}) {
  $("question-text").textContent = question;
  $("question").hidden = false;
  $("zoom-to-fit").hidden = !window;
  $("zoom-to-fit").onclick = () => {
    stage.zoomTo(window);
    refresh();
  };
  $("run-anyway").onclick = () => filter({patient: true});
}

function showWhole() {
  stage.showWhole(frame, survey.map?.placed && [...survey.map.steps].reverse());
}

const pictureOf = (number) => frame.pictures[frame.volumes.indexOf(number)];

/** What is set against the input, if anything. See scenes.js. */
function comparison() {
  const own = survey.volumes[0].scale;
  if (frame.compared) {
    const {name, scale} = survey.volumes[frame.compared];
    const ratio = scale.limits.at(-5)[1] / own.limits.at(-5)[1];
    const alike = scale.kind === own.kind && ratio > 1 / 20 && ratio < 4;
    return {...frame, name, alike, scale: alike ? own : scale, before: pictureOf(0), after: pictureOf(frame.compared)};
  }
  return preview && {...preview, alike: !preview.scale, scale: preview.scale ?? own, before: preview.pictures[0], after: preview.pictures[1]};
}

async function draw() {
  if (!frame) return;
  if (mode === "beside" && comparison()) await stage.provide(3);
  const [left, right] = stage.window;
  const display = {
    clip: Number($("clip").value),
    palette: survey.colourMaps[$("colours").value],
    smooth: $("smooth").checked,
    gain: Number($("gain").value),
    opacity: Number($("opacity").value),
    missing: survey.missingColour,
    divider: left + divider * (right - left),
  };
  const compared = comparison();
  const comparing = Boolean(compared || steps.wanted);
  if (!comparing) mode = "before";
  if (mode === "removed" && compared && !compared.alike) mode = "after";
  const input = {picture: pictureOf(0), scale: survey.volumes[0].scale};
  const overlays = layers.overlays.map((layer) => ({...layer, picture: pictureOf(layer.number)})).filter(({picture}) => picture);
  const place = frame.title || (comparing ? "" : survey.volumes[0].name);
  stage.draw(scenesFor(mode, place, input, compared, overlays, display), frame, layers.horizonOpacities);
  if (mapFrame) map?.showSlice(mapFrame, colours(input.scale, display));
  layers.showKeys(display);
  spectra.show((compared ?? frame).spectra, compared?.alike ? 3 : compared?.scale.kind === input.scale.kind ? 2 : 1);
  showControls(compared, comparing);
  showReadout();
}

function showControls(compared, comparing) {
  press($("modes"), mode);
  for (const button of $("modes").children) {
    button.disabled = button.value !== "before" && (!comparing || (button.value === "removed" && compared?.alike === false));
  }
  $("gain-control").hidden = !(compared?.alike && ["removed", "beside"].includes(mode));
  $("opacity-control").hidden = mode !== "overlay";
  $("clip-value").value = `${survey.clips[$("clip").value]}%`;
  $("thinned").textContent = omissions(frame, stage.panels[0].size);
  $("thorough").hidden = !frame.thinned;
  const removed = compared?.alike && compared.removed !== undefined;
  const findings = [
    !frame.vertical && "A time slice has no spectrum.",
    removed && `The removed part has ${rounded(100 * compared.removed, 2)}% of the input’s RMS amplitude here.`,
    ...(compared?.remarks ?? []).map((words) => capitalized(words.replace(/^note: /, "").replace(/\.?$/, "."))),
  ];
  $("findings").replaceChildren(...findings.filter(Boolean).map((words) => element("p", {}, words)));
}

function showReadout() {
  if (!frame || !pointer) return;
  const compared = comparison();
  const pictures = [[compared ? "Before" : "Value", pictureOf(0)]];
  if (compared) pictures.push([compared.alike ? "After" : compared.name, compared.after]);
  if (compared?.alike) pictures.push(["Removed", removedPart(compared)]);
  for (const {name, number} of layers.overlays) if (pictureOf(number)) pictures.push([name, pictureOf(number)]);
  const {words, place} = readout(survey, frame, frame.sample, pictures, ...pointer);
  $("readout").textContent = words;
  map?.showCursor(...(place ? place.map((value) => [value]) : []));
}

function setMode(chosen) {
  if ($("modes").children[MODES.indexOf(chosen)].disabled) return;
  mode = chosen;
  attempt("draw", draw);
}

function zoomOut() {
  if (!frame) return;
  showWhole();
  refresh();
}

function describeFile() {
  const {name} = survey.volumes[0];
  document.title = `${name} · gpufilt`;
  $("name").textContent = $("name").title = name;
  const ranges = survey.axes.map((axis) => {
    const [first, last] = [0, axis.size - 1].map((index) => rounded(position(axis, index), 10));
    return `${axis.name}: ${first} to ${last} ${axis.unit} (${axis.size})`;
  });
  $("facts").append(...[...ranges, ...survey.notes].map((words) => element("p", {}, words)));
  Object.assign($("header"), {textContent: survey.header, hidden: !survey.header});
  $("about").open = survey.notes.length > 0;
}

function bindControls() {
  $("colours").append(...Object.keys(survey.colourMaps).map((name) => element("option", {}, name)));
  Object.assign($("clip"), {max: survey.clips.length - 1, value: survey.clips.indexOf(99)});
  for (const id of ["colours", "clip", "smooth", "gain", "opacity"]) $(id).oninput = draw;
  for (const button of $("modes").children) button.onclick = () => setMode(button.value);
  $("home").onclick = zoomOut;
  $("wide").onclick = () => ($("wide").ariaPressed = document.body.classList.toggle("wide"));
  $("thorough").onclick = () => refresh({thorough: true});
  $("help-button").onclick = () => $("help").showModal();
  $("panels").ondblclick = () => map?.finish();
  const step = (direction) => (event) => navigation.step(direction * (event.shiftKey ? 10 : 1));
  bindKeys({
    arrowleft: step(-1), arrowup: step(-1), arrowright: step(1), arrowdown: step(1),
    i: () => navigation.turn(0), x: () => navigation.turn(1), t: () => navigation.turn(2),
    " ": () => setMode(mode === "before" ? "after" : "before"),
    ...Object.fromEntries(MODES.map((name, k) => [k + 1, () => setMode(name)])),
    0: zoomOut,
    w: $("wide").onclick,
    enter: () => map?.finish(),
    escape: () => map?.abandon(),
    "?": () => $("help").showModal(),
  });
}

async function start() {
  survey = await ask("survey");
  describeFile();
  bindControls();
  navigation = new Navigation(survey, (newAxes) => {
    turned ||= newAxes;
    refresh();
  }, () => map.begin());
  layers = new Layers(survey, {
    changed: () => refresh(),
    restyled: draw,
    compared: () => {
      if (mode === "before") mode = "after";
      refresh();
    },
  });
  steps = new Steps(await ask("filters"), () => {
    if (!layers.compared) return filter();
    layers.compared = 0;
    refresh();
  });
  if (steps.wanted) layers.compared = 0;
  const [first, second] = survey.axes;
  stage = await Stage.create(survey, {
    moving: () => cancel("preview"),
    moved: refresh,
    resized: () => {
      if (frame && !stage.zoomed) showWhole();
      draw();
    },
    pointed: (...at) => {
      pointer = at;
      showReadout();
    },
    clicked: (x, y) => {
      if (map?.corners && !frame.vertical) map.addCorner([(y - first.start) / first.step, (x - second.start) / second.step]);
    },
    swiped: (x) => {
      const [left, right] = stage.window;
      divider = Math.min(Math.max((x - left) / (right - left), 0.005), 0.995);
      draw();
    },
  });
  spectra = await Spectra.create();
  if (survey.map) {
    map = await SurveyMap.create(survey, {
      clicked: (indices) => navigation.goThrough(indices),
      drawn: (corners) => navigation.follow(corners),
      sketched: (corners) => {
        const shown = frame?.vertical === false ? corners : [];
        stage.panels[0].showSketch(shown.map(([, j]) => position(second, j)), shown.map(([i]) => position(first, i)));
      },
    });
  }
  watchProgress(() => {
    preview = null;
    draw();
    if (steps.wanted) offer({question: "The preview was stopped."});
  });
  await refresh();
  if (survey.kind === "cube") {
    mapFrame ??= await ask("map", {axis: 2, index: navigation.indices[2], pixels: 300});
    await draw();
  }
  const large = survey.kind !== "gathers" && survey.axes.reduce((count, {size}) => count * size, 1) > LARGE;
  if (large && !steps.wanted) ask("prepare", {steps: [LIKELY]}).catch(() => {});  // a preview will report any failure
}

addEventListener("error", ({message}) => message.startsWith("ResizeObserver") || report("page", `The page failed: ${message}`));
addEventListener("unhandledrejection", ({reason}) => report("page", `The page failed: ${reason?.message ?? reason}`));
attempt("start", start);
