// A job's surrogate, asked as the user moves its inputs.

import { ask, url } from "../lib/api.js";
import { chart } from "../lib/chart.js";
import { badge, complaint, field, fill, h, number, plural, table } from "../lib/dom.js";
import { inputPanel } from "./inputs.js";
import { oneAtATime } from "./pacing.js";
import { quality, spansDecades, verdict } from "./quality.js";
import { digitsFor, listing, withUnit } from "./words.js";

/** With more inputs than this, only those near the screen are drawn. */
const ALWAYS_DRAWN = 8;
/** The share of a chart's height that is left free above and below the curves. */
const HEADROOM = 0.08;
/** A band narrower than this share of the output's range is rounding, and gets no more digits. */
const FINEST = 1e-4;

export async function show(container, { id, step, signal }) {
  const path = url`/jobs/${id}/steps/${step}`;
  fill(container, h("p", { role: "status" }, "Loading the surrogate…"));
  const [job, surrogate] = await Promise.all([ask(url`/jobs/${id}`, { signal }), ask(`${path}/surrogate`, { signal })]);
  const { inputs, outputs, warnings } = surrogate;
  const isConstant = ({ labels, low, high }) => (labels ? labels.length === 1 : low === high);
  const numbers = outputs.filter(({ axis }) => !axis);
  const held = inputs.filter(isConstant);
  const [answer, trust, all] = [h("div", { id: "prediction", role: "status" }), h("span"), h("div", { class: "scroll", tabIndex: 0 })];
  const judged = quality(surrogate, { chooses: false });
  let output;

  const refresh = oneAtATime(answer, async () => {
    const [asked, at] = [output, output.axis ? curve.place() : 0];
    const point = Object.fromEntries([...held.map((each) => [each.name, each.typical]), ...panels.map((each) => [each.name, each.value()])]);
    const beyond = panels.filter((each) => each.beyond()).map((each) => `${each.name} is ${each.beyond()}`);
    const drawn = panels.filter((each, place) => place < ALWAYS_DRAWN || near.has(each.card));
    const along = Object.fromEntries(drawn.map((each) => [each.name, each.values()]));
    try {
      const found = await ask(`${path}/profile`, { json: { point, output: asked.name, along, axis_index: at }, signal });
      if (asked !== output) return;
      const band = found.outputs[output.name];
      const name = output.axis ? `${output.name} at ${curve.label(at)}` : output.name;
      const y = verticalScale(output, band.value[at], drawn.flatMap((each) => withinData(each, along, found)));
      fill(answer, prediction(output, name, band, at), standing(found, beyond));
      if (output.axis) curve.draw(band, at);
      for (const each of drawn) {
        const here = { x: point[each.name], y: band.value[at] };
        each.draw({ name, x: along[each.name], profile: found.along[each.name], here, y });
      }
      fill(all, everyOutput(numbers, found.outputs));
      container.classList.remove("stale");
    } catch (error) {
      if (signal.aborted) return;
      // Nothing may pass for the prediction at the new point.
      fill(answer, complaint(error), h("button", { onclick: refresh }, "Try again"));
      fill(all);
      container.classList.add("stale");
    }
  });

  const curve = curveCard(refresh);
  const panels = inputs.filter((input) => !isConstant(input)).map((input) => inputPanel(input, refresh));
  const near = new Set();
  const watcher = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) near[isIntersecting ? "add" : "delete"](target);
      if (entries.some((entry) => entry.isIntersecting)) refresh();
    },
    { rootMargin: "300px" },
  );

  function choose(chosen) {
    output = chosen;
    fill(answer, "…");
    fill(trust, verdict(output, warnings));
    curve.follow(output);
    judged.show(output);
    refresh();
  }
  const options = outputs.map((each, value) => h("option", { value }, each.name));
  const choice = h("select", { onchange: () => choose(outputs[choice.value]) }, options);
  const reset = () => {
    for (const each of panels) each.reset();
    refresh();
  };
  const judgement = h("h2", { tabIndex: -1 }, "How well it fits");
  const toQuality = warnings.length ? plural(warnings.length, "warning") : "How well it fits";

  fill(
    container,
    h(
      "div",
      { class: "stack" },
      h(
        "div",
        { class: "row" },
        h("h1", `Explore ${job.name}${step === "fit" ? "" : `: ${step}`}`),
        trust,
        h("button", { class: "plain", onclick: () => judgement.focus() }, toQuality),
        h("a", { class: "button end", href: url`#/jobs/${id}` }, "Open the job"),
        h("a", { class: "button", href: surrogate.file, download: "" }, "Download the surrogate"),
      ),
      h("div", { class: "card answer" }, outputs.length > 1 && field("Output", choice), answer, h("button", { class: "small", onclick: reset }, "Reset")),
      curve,
      h("div", { class: "columns inputs" }, panels.map((each) => each.card)),
      h(
        "p",
        { class: "quiet" },
        "Each curve moves one input and holds the others. Blue shading is the 95% band of a new run. ",
        "Amber ground lies outside that input's data. Where the curve is dashed, the point is far from all the data.",
        held.length > 0 && ` The same in every run: ${listing(held.map(({ name, typical }) => `${name} = ${typical}`))}.`,
      ),
      numbers.length > 1 && h("section", { class: "card" }, h("h2", `${plural(numbers.length, "output")} at this point`), all),
      h("section", { class: "card" }, judgement, judged),
    ),
  );
  choose(outputs[0]);
  for (const each of panels.slice(ALWAYS_DRAWN)) watcher.observe(each.card);
  return () => {
    watcher.disconnect();
    for (const each of [...panels, curve, judged]) each.destroy();
  };
}

/** The prediction and its band as text, with the digits that the band resolves. */
function figures(output, { value, low, high }, at) {
  const hasBand = low[at] !== null && high[at] !== null;
  const range = output.high - output.low;
  const gap = hasBand ? Math.max(high[at] - low[at], range * FINEST) : range / 100;
  const text = (each) => number(each, digitsFor(value[at], gap));
  return [text(value[at]), hasBand ? `${text(low[at])} to ${text(high[at])}` : null];
}

function prediction(output, name, band, at) {
  const [value, range] = figures(output, band, at);
  if (band.value[at] === null) return h("div", `${name} has no finite value here.`);
  return h(
    "div",
    h("span", { class: "quiet" }, `${name} `),
    h("strong", { id: "value" }, value),
    ` ${output.unit} `,
    h("span", { id: "band", class: "quiet" }, range ? `95% band: ${range}` : "No band: its error is unknown"),
  );
}

function standing({ far_outside: isFar, beyond_runs: isUnlike }, beyond) {
  const cause = beyond.length ? `${listing(beyond, 3)} the range of the runs.` : "No run has inputs in a combination like this.";
  const words = isFar
    ? [badge("bad", "Far outside the data"), ` ${cause} The error here is unknown, whatever the band says.`]
    : beyond.length || isUnlike
      ? [badge("warn", "Outside the data"), ` ${cause}`]
      : badge("good", "Within the range of the data");
  return h("div", { id: "standing" }, words);
}

function withinData(panel, along, found) {
  const { value, low, high } = found.along[panel.name];
  return along[panel.name].flatMap((x, place) => (panel.covers(x) ? [value[place], low[place], high[place]] : []));
}

/** One scale for all the charts, so that a steeper curve is a stronger input. It holds still if it can. */
function verticalScale(output, here, values) {
  const known = [here, ...values, ...(output.axis ? [] : [output.low, output.high])].filter(Number.isFinite);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const log = spansDecades(output) && least > 0;
  if (log) return { log, min: least * (least / most) ** HEADROOM, max: most * (most / least) ** HEADROOM };
  const room = HEADROOM * (most - least || Math.abs(most) || 1);
  return { min: least - room, max: most + room };
}

function everyOutput(outputs, bands) {
  const rows = outputs.map((each) => [withUnit(each), ...figures(each, bands[each.name], 0)]);
  const headings = ["Output", { label: "Prediction", number: true }, { label: "95% band", number: true }];
  // Without its frame: the caller's stays, and with it the place to which the user has scrolled.
  return table("Every output at this point", headings, rows).firstChild;
}

/** For an output that is a curve: all of it, and the place on its axis that the inputs' charts show. */
function curveCard(onchange) {
  const figure = chart({ height: "11rem" });
  const slider = h("input", { type: "range", min: 0, oninput: onchange });
  const control = field("Place on the axis", slider);
  const card = h("div", { class: "card curve" }, figure, control);
  let output;
  const label = (at) => `${output.axis.name} = ${number(output.axis.values[at], 6)} ${output.axis.unit}`.trim();
  function follow(chosen) {
    output = chosen;
    card.hidden = !output.axis;
    if (!output.axis) return;
    slider.max = output.axis.values.length - 1;
    slider.value = Math.round(slider.max / 2);
  }
  function draw({ value, low, high }, at) {
    const { values } = output.axis;
    const ends = [0, values.length - 1].map((end) => `${number(value[end])} at ${label(end)}`);
    slider.ariaValueText = label(at);
    control.querySelector("label").textContent = `Place on the axis: ${label(at)}`;
    figure.update({
      description: `${output.name} over ${output.axis.name}: ${listing(ends)}.`,
      x: { label: withUnit(output.axis) },
      y: { label: withUnit(output), log: spansDecades(output) },
      series: [{ x: values, y: value, low, high }],
      marks: [{ x: values[at] }],
    });
  }
  return Object.assign(card, { follow, draw, label, place: () => slider.valueAsNumber, destroy: figure.destroy });
}
