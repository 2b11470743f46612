// A step's probability and interval against its calls, while it runs and after.

import { chart, COLOURS } from "../lib/chart.js";
import { fill, h, number, plural } from "../lib/dom.js";

/** Values that span a wider ratio get a logarithmic axis. */
const LINEAR_RATIO = { probability: 30, calls: 1000 };

const ratio = (values) => Math.max(...values) / Math.min(...values);

/** As the answers write a probability. */
function chance(value) {
  if (value > 0.999 && value < 1) return `1 - ${chance(1 - value)}`;
  return value > 0 && value < 0.01 ? value.toExponential(2) : number(value, 3);
}

function told({ calls, probability, interval }) {
  const range = interval ? `, with a 95% interval of ${interval.map(chance).join(" to ")}` : "";
  return `${chance(probability)} after ${plural(calls, "call")}${range}`;
}

function drawing({ event, require, points }) {
  const x = points.map(({ calls }) => calls);
  const values = points.flatMap(({ probability, interval }) => [probability, ...(interval ?? [])]);
  const positive = [...values, require].filter((value) => value > 0);
  const log = positive.length > 0 && ratio(positive) > LINEAR_RATIO.probability;
  const floor = log ? 10 ** Math.floor(Math.log10(Math.min(...positive) / 1.1)) : undefined;
  // On a logarithmic axis an interval that starts at 0 runs off the bottom, and an estimate of 0 has no place.
  const [low, high] = [0, 1].map((end) => points.map(({ interval }) => (interval?.[end] === 0 && log ? floor : (interval?.[end] ?? null))));
  const y = points.map(({ probability }) => (log && !probability ? null : probability));
  const [colour, last] = [COLOURS[0], x.at(-1)];
  const isLong = x[0] > 0 && ratio(x) > LINEAR_RATIO.calls;
  return {
    description: `The probability of ${event} against the calls. First: ${told(points[0])}. Latest: ${told(points.at(-1))}.`,
    x: { label: "calls", log: isLong, min: isLong ? x[0] : 0, max: last * (isLong ? 1.15 : 1.04) },
    y: { label: "probability", log, min: floor },
    series: [
      { label: "estimate", x, y, low, high, colour, dataset: { pointRadius: x.map((at) => (at === last ? 4 : 0)) } },
      { label: "interval", x: [last, last], y: [low.at(-1), high.at(-1)], colour },
      // It is not drawn; it keeps the limit within the axis.
      { label: "limit", x: [last], y: [require] },
    ],
    marks: require ? [{ y: require, label: `at most ${number(require)}`, colour: COLOURS[1] }] : [],
  };
}

/** A card with update(estimates, preferred step) and destroy(). It shows the latest step until the user chooses. */
export function estimateCard() {
  const choice = h("select", { "aria-label": "Step" });
  const latest = h("p", { id: "estimate" });
  const figure = chart({ height: "15rem" });
  const heading = h("h2");
  const note = h("p", { class: "quiet" });
  const card = h("section", { class: "card", hidden: true }, h("div", { class: "row apart" }, heading, choice), latest, figure, note);
  let estimates = [];
  let wanted, drawn;

  function draw(preferred) {
    const named = (name) => estimates.find(({ step }) => step === name);
    const shown = named(wanted) ?? named(preferred) ?? estimates.at(-1);
    card.hidden = !shown;
    choice.hidden = estimates.length < 2;
    if (choice.length !== estimates.length) fill(choice, estimates.map(({ step }) => new Option(step, step)));
    if (!shown) return;
    choice.value = shown.step;
    if (drawn === JSON.stringify(shown)) return;
    drawn = JSON.stringify(shown);
    heading.textContent = shown.final ? "How the estimate settled" : "The estimate so far";
    fill(latest, h("strong", `P(${shown.event})`), ` in the step '${shown.step}': ${told(shown.points.at(-1))}.`);
    note.textContent = shown.final
      ? "The band is the method's own 95% interval. The last point is the step's result, to be read with its warnings."
      : "The band is the 95% interval so far. Do not quote it: the step has not made its final checks.";
    figure.update(drawing(shown));
  }

  choice.onchange = () => ((wanted = choice.value), draw());
  function update(all, preferred) {
    // A result that came in one go, as FORM's does, has no course to show.
    estimates = all.filter(({ final, points }) => !final || points.length > 1);
    draw(preferred);
  }
  return Object.assign(card, { update, destroy: figure.destroy });
}
