// How well a surrogate predicts runs that it has not seen.

import { chart, GREY } from "../lib/chart.js";
import { badge, count, field, fill, h, number, plural, table } from "../lib/dom.js";
import { span, warnings, withUnit } from "./words.js";

const METHODS = {
  quadratic: "a polynomial",
  pce: "polynomial chaos",
  gp: "a Gaussian process",
  fused_gp: "a Gaussian process of fine and coarse runs",
  boosting: "boosted trees",
};
/** An output is drawn on a logarithmic axis if it was so fitted, and its ends are in this ratio. */
const DECADES = 30;

export const spansDecades = ({ logarithmic, low, high }) => logarithmic && low > 0 && high >= DECADES * low;

/** With the decimals that show how far it is from all. */
function share(value) {
  if (value >= 1) return "100%";
  const decimals = Math.max(1, Math.ceil(-Math.log10(1 - value)) - 1);
  return decimals > 4 ? "over 99.999%" : `${Number((100 * value).toFixed(decimals))}%`;
}

const isAbout = (warning, name) => warning.includes(`'${name}'`);

/** `doubts` are the surrogate's warnings. */
export function verdict({ name, q2, poor }, doubts) {
  if (q2 === null) return badge("warn", "Quality unknown");
  if (poor) return badge("bad", "Poor fit");
  return doubts.some((text) => isAbout(text, name)) ? badge("warn", "Close fit, with a warning") : badge("good", "Close fit");
}

function account(output) {
  const { name, unit, low, high, q2, rmse, max_error, coverage, runs, scheme, method, logarithmic } = output;
  const amount = (value) => `${number(value, 3)} ${unit}`.trim();
  if (low === high) return h("p", `${name} is ${amount(low)} in every run, so there is nothing to judge.`);
  if (rmse === null) return h("p", `The error of ${name} is unknown: the fit needs every run, so none could be held back.`);
  const explained = q2 > 0 ? `It explains ${share(q2)} of the variation in ${name}` : "It does no better than the mean of the runs";
  return [
    h(
      "p",
      { class: "claim" },
      `On runs that it had not seen, it misses ${name} by `,
      h("strong", amount(rmse)),
      ` typically, and by ${amount(max_error)} at worst.`,
    ),
    h(
      "ul",
      h("li", `In those runs, ${name} goes from ${span(low, high)} ${unit}`.trim(), "."),
      q2 !== null && h("li", `${explained} (Q²).`),
      coverage !== null && h("li", `Its 95% band held ${share(coverage)} of those ${output.axis ? "values" : "runs"}.`),
    ),
    h(
      "p",
      { class: "quiet" },
      method && `Fitted by ${METHODS[method] ?? method}${logarithmic ? ", in the logarithm" : ""}. `,
      `Checked on ${plural(runs, "run")} (${scheme}). The typical miss is the root mean square.`,
    ),
  ];
}

function parity(output) {
  const { name, observed, predicted, low, high, runs, axis } = output;
  const log = spansDecades(output) && predicted.every((value) => value > 0);
  const worst = `The worst miss is ${number(predicted[0])} for ${number(observed[0])}.`;
  const thinned = observed.length < runs * (axis?.values.length ?? 1);
  const [least, most] = [Math.min(low, ...predicted), Math.max(high, ...predicted)];
  const reach = { log, min: least, max: most };
  return {
    title: `Predicted against actual${thinned ? `: ${count(observed.length)} of the values, with the worst` : ""}`,
    description: `Predicted against actual ${name}. A perfect fit lies on the diagonal. ${worst}`,
    x: { label: `Actual ${withUnit(output)}`, ...reach },
    y: { label: "Predicted", ...reach },
    series: [
      { kind: "points", label: "Predicted", x: observed, y: predicted, radius: observed.length > 300 ? 2 : 3, dataset: { borderWidth: 0, clip: 6 } },
      { label: "Perfect", x: [least, most], y: [least, most], colour: GREY, dashed: true, dataset: { borderWidth: 1 } },
    ],
  };
}

/** It opens on the worst output. With several, it has its own choice unless the caller will show(output). */
export function quality({ outputs, warnings: doubts }, { chooses = true } = {}) {
  const ranked = outputs.toSorted((a, b) => (a.q2 ?? 1) - (b.q2 ?? 1));
  const [words, figure] = [h("div", { id: "account", role: "status" }), chart({ height: "18rem" })];
  const cautions = h("div");
  const general = doubts.filter((text) => !outputs.some(({ name }) => isAbout(text, name)));
  const poor = outputs.filter((each) => each.poor).length;
  function show(output) {
    const first = [...doubts.filter((text) => isAbout(text, output.name)), ...general];
    fill(cautions, warnings([...new Set([...first, ...doubts])], "Warnings", first.length));
    fill(words, h("p", verdict(output, doubts)), account(output));
    figure.hidden = !output.observed.length;
    figure.update(parity(output));
  }
  const options = ranked.map(({ name }, value) => h("option", { value }, name));
  const choice = h("select", { onchange: () => show(ranked[choice.value]) }, options);
  const figures = ["Typical miss", "Worst miss", "Explained (Q²)"].map((label) => ({ label, number: true }));
  const rows = ranked.map((each) => [
    withUnit(each),
    verdict(each, doubts),
    number(each.rmse, 3),
    number(each.max_error, 3),
    each.q2 === null ? "–" : share(Math.max(each.q2, 0)),
  ]);
  const several = outputs.length > 1;
  const element = h(
    "div",
    { class: "quality" },
    several && poor > 0 && h("p", { class: "claim" }, `Poorly fitted: ${count(poor)} of the ${count(outputs.length)} outputs.`),
    cautions,
    h("div", { class: "columns" }, h("div", several && chooses && field("Output, the worst first", choice), words), figure),
    several && Object.assign(table("Every output, the worst first", ["Output", "Verdict", ...figures], rows), { tabIndex: 0 }),
  );
  show(ranked[0]);
  return Object.assign(element, { show, destroy: figure.destroy });
}
