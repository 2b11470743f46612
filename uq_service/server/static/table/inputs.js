// One input of a surrogate: its controls, and the output's curve along it.

import { chart, COLOURS } from "../lib/chart.js";
import { h, newId, number, readNumber } from "../lib/dom.js";
import { digitsFor, span, withUnit } from "./words.js";

const [SLIDER_STEPS, CURVE_STEPS] = [200, 50];
/** A slider passes the data by this share of their range; from a quarter on, it is far outside. */
const REACH = 0.3;
/** Below data that span decades, it goes on by this share of their decades. */
const LOG_REACH = 0.1;
const [BLUE, ORANGE, , , AMBER] = COLOURS;

/** Maps 0 to 1 onto an input's reach, which takes in `value`. It stops at zero if the data do. */
function scaleOf({ low, high, logarithmic }, value) {
  const log = logarithmic && value > 0;
  const margin = REACH * (high - low);
  const below = log ? low * (low / high) ** LOG_REACH : Math.max(low - margin, low >= 0 ? 0 : -Infinity);
  const above = Math.min(high + margin, high <= 0 ? 0 : Infinity);
  const [min, max] = [Math.min(below, value), Math.max(above, value)];
  const [warp, unwarp] = log ? [Math.log, Math.exp] : [Number, Number];
  const at = (share) => unwarp(warp(min) * (1 - share) + warp(max) * share);
  const shareOf = (place) => (warp(place) - warp(min)) / (warp(max) - warp(min));
  /** With no more digits than a step of the slider needs. */
  function round(place) {
    const step = log ? place / SLIDER_STEPS : (max - min) / SLIDER_STEPS;
    const unit = 10 ** Math.floor(Math.log10(step));
    return Number((Math.round(place / unit) * unit).toPrecision(15));
  }
  return { min, max, log, at, shareOf, round };
}

function numeric(input, id, onchange) {
  const { name, low, high, unit } = input;
  let scale = scaleOf(input, input.typical);
  let value;
  const note = h("p", { id: newId(), class: "quiet" });
  const box = h("input", { id, type: "text", autocomplete: "off", spellcheck: false, "aria-describedby": note.id });
  const slider = h("input", { type: "range", min: 0, max: SLIDER_STEPS, "aria-label": name });
  const beyond = () => (value < low ? "below" : value > high ? "above" : null);

  function tell() {
    box.ariaInvalid = null;
    slider.ariaValueText = `${value} ${unit}`.trim() + (beyond() ? `, ${beyond()} the data` : "");
    note.textContent = beyond() ? `Outside the data (${span(low, high)})` : `Data: ${span(low, high)}`;
    note.classList.toggle("outside", Boolean(beyond()));
  }
  function set(wanted) {
    scale = scaleOf(input, (value = wanted));
    slider.value = Math.round(scale.shareOf(value) * SLIDER_STEPS);
    tell();
  }
  slider.oninput = () => {
    box.value = value = scale.round(scale.at(slider.value / SLIDER_STEPS));
    tell();
    onchange();
  };
  box.oninput = () => {
    try {
      set(readNumber(box.value));
    } catch (error) {
      box.ariaInvalid = "true";
      note.textContent = `${error.message} The prediction is still for ${value}.`;
      note.classList.add("outside");
      return;
    }
    onchange();
  };

  function plot(x, profile, here) {
    const isFar = ({ p0DataIndex, p1DataIndex }) => profile.far_outside[p0DataIndex] || profile.far_outside[p1DataIndex];
    const segment = { borderColor: (piece) => (isFar(piece) ? ORANGE : BLUE), borderDash: (piece) => (isFar(piece) ? [4, 3] : []) };
    const [first, last] = [low, high].map((end) => number(profile.value[x.indexOf(end)]));
    return {
      told: `${first} at ${number(low, digitsFor(high, high - low))}, and ${last} at ${number(high, digitsFor(high, high - low))}`,
      x: { min: x[0], max: x.at(-1), log: scale.log && x[0] > 0 },
      series: [{ x, y: profile.value, low: profile.low, high: profile.high, dataset: { segment } }],
      marks: [{ to: low, colour: AMBER }, { from: high, colour: AMBER }, { x: here }],
    };
  }
  function values() {
    const even = Array.from({ length: CURVE_STEPS + 1 }, (_, step) => scale.at(step / CURVE_STEPS));
    return [...new Set([...even, low, high, value])].sort((a, b) => a - b);
  }
  return {
    control: box,
    below: [slider, note],
    value: () => value,
    reset() {
      set(scaleOf(input, input.typical).round(input.typical));
      box.value = value;
    },
    covers: (place) => low <= place && place <= high,
    beyond,
    values,
    plot,
  };
}

function categorical({ labels, typical }, id, onchange) {
  const select = h("select", { id, onchange }, labels.map((value) => h("option", { value }, value)));
  function plot(x, { value, low, high }) {
    const data = x.map((label, place) => ({ x: label, y: low[place] === null ? null : [low[place], high[place]] }));
    return {
      told: x.map((label, place) => `${number(value[place])} for ${label}`).join(", "),
      x: { categories: x },
      series: [
        { kind: "points", x, y: value, colour: BLUE },
        { kind: "bars", x, y: value, dataset: { data, backgroundColor: `${BLUE}30`, maxBarThickness: 18, order: 1 } },
      ],
    };
  }
  return {
    control: select,
    value: () => select.value,
    reset: () => (select.value = typical),
    covers: () => true,
    beyond: () => null,
    values: () => labels,
    plot,
  };
}

/**
 * Its `card`, with value(), reset(), beyond() ("below", "above" or null), covers(value), values()
 * (those to predict along), draw() and destroy().
 */
export function inputPanel(input, onchange) {
  const id = newId();
  const kind = (input.labels ? categorical : numeric)(input, id, onchange);
  const frame = h("div", { class: "frame" });
  const heading = h("div", { class: "name" }, h("label", { for: id }, withUnit(input)), kind.control);
  const card = h("div", { class: "card input" }, heading, frame, kind.below);
  const resizing = new ResizeObserver(align);
  let figure;

  /** The slider's thumb stands under its place on the curve. */
  function align() {
    const { chartArea, width } = globalThis.Chart.getChart(figure.querySelector("canvas"));
    if (!chartArea) return;
    card.style.setProperty("--left", `${chartArea.left}px`);
    card.style.setProperty("--right", `${width - chartArea.right}px`);
  }

  /** The `profile` along the values `x`, through the point `here`. */
  function draw({ name, x, profile, here, y }) {
    const { told, series, ...rest } = kind.plot(x, profile, here.x);
    const dot = { kind: "points", x: [here.x], y: [here.y], radius: 5, dataset: { backgroundColor: "#1c2330", borderColor: "#fff", order: -1, clip: false } };
    if (!figure) {
      frame.append((figure = chart({})));
      resizing.observe(figure.querySelector("canvas"));
    }
    figure.update({ ...rest, y, series: [...series, dot], description: `${name} along ${input.name}: ${told}.` });
    if (!card.matches(":active")) align();
  }
  function destroy() {
    resizing.disconnect();
    figure?.destroy();
  }
  kind.reset();
  return { ...kind, name: input.name, card, draw, destroy };
}
