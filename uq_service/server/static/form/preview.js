// The picture of an input. The service works out every number in it.

import { chart } from "../lib/chart.js";
import { fill, h, notice, number } from "../lib/dom.js";

/** Enough digits to tell a narrow range's ends from its middle. */
function digitsFor({ mean, std }) {
  const lost = mean && std ? Math.floor(Math.log10(Math.abs(mean) / std)) : 0;
  return Math.min(Math.max(4, lost + 3), 15);
}

function figures(found) {
  if (found.shape === "labels") {
    const shares = found.labels.map((label, place) => `${label} ${number(100 * found.y[place], 3)}%`);
    return [shares.slice(0, 6).join(", ") + (shares.length > 6 ? `, and ${shares.length - 6} more` : "")];
  }
  const unit = found.unit ? ` ${found.unit}` : "";
  if (found.shape === "fixed") return [`Always ${number(found.mean, 12)}${unit}`];
  const shown = (value, digits = digitsFor(found)) => (value === null ? "not finite" : number(value, digits));
  return [
    `Mean ${shown(found.mean)}, std ${shown(found.std, 4)}`,
    `95% from ${shown(found.range[0])} to ${shown(found.range[1])}${unit}`,
  ];
}

function picture({ shape, x, y, labels, range, logarithmic }) {
  const height = { hidden: true, zero: true };
  if (shape === "density") {
    const marks = range.map((at) => ({ x: at }));
    return { x: { log: logarithmic, min: x[0], max: x.at(-1) }, y: height, marks, series: [{ kind: "area", x, y }] };
  }
  const categories = shape === "labels" ? labels : x.map((at) => number(at, 6));
  return { x: { categories }, y: height, marks: [], series: [{ kind: "bars", x: categories, y }] };
}

/** {figure, notes, show(name, preview, otherwise), destroy()}; `otherwise` stands in for a picture. */
export function inputPreview() {
  const [holder, text, notes] = [h("div"), h("div", { class: "figures" }), h("div", { class: "notes" })];
  let drawn, shown;
  function destroy() {
    drawn?.destroy();
    drawn = shown = undefined;
    fill(holder);
  }
  function show(name, found, otherwise) {
    if (shown === (shown = JSON.stringify([name, found, otherwise]))) return;
    const lines = found ? figures(found) : [otherwise];
    fill(text, lines.map((line) => h("span", { class: found ? null : "quiet" }, line)));
    fill(notes, found?.fit && h("p", { class: "quiet" }, found.fit), found?.warnings.map((each) => notice("warn", each)));
    if (!found?.y.length) return destroy();
    const description = `The distribution of ${name}. ${lines.join(". ")}.`;
    const specification = { ...picture(found), height: "5.2rem", description };
    if (drawn) drawn.update(specification);
    else fill(holder, (drawn = chart(specification)));
  }
  return { figure: h("div", { class: "preview" }, holder, text), notes, show, destroy };
}
