// The page's charts, over Chart.js.

import "../vendor/chart.umd.min.js";
import { h, number } from "./dom.js";

const { Chart } = globalThis;

/** Okabe and Ito's, which colour-blind readers can tell apart. */
export const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
export const GREY = "#566070";

Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, color: GREY });
Chart.defaults.font.family = "system-ui, sans-serif";

function datasets(series, place) {
  const { kind = "line", label = "", x, y, low, high, colour = COLOURS[place % COLOURS.length] } = series;
  const along = (values) => x.map((at, index) => ({ x: at, y: values[index] }));
  const common = { type: "line", label, borderColor: colour, backgroundColor: colour, pointRadius: 0 };
  const edge = { ...common, borderWidth: 0, backgroundColor: `${colour}30`, order: 1 };
  const shapes = {
    line: { borderWidth: 2, borderDash: series.dashed ? [5, 4] : [] },
    area: { borderWidth: 2, fill: "origin", backgroundColor: `${colour}30` },
    points: { showLine: false, pointRadius: series.radius ?? 3, backgroundColor: `${colour}99` },
    bars: { type: "bar" },
  };
  return [
    y && { ...common, data: along(y), ...shapes[kind], ...series.dataset },
    low && { ...edge, label: `${label} low`.trim(), data: along(low), isEdge: true },
    high && { ...edge, label: `${label} high`.trim(), data: along(high), isEdge: true, fill: "-1" },
  ].filter(Boolean);
}

// A logarithmic axis would label nine ticks in each decade.
function logTick(value, index, ticks) {
  const decades = Math.log10(ticks.at(-1).value / ticks[0].value);
  const leading = Number(value.toExponential(6).split("e")[0]);
  const isCrowded = decades > 2.5 || (decades > 1.5 && this.isHorizontal() && this.chart.width < 500);
  const labelled = isCrowded ? [1] : decades > 1 ? [1, 2, 5] : null;
  return !labelled || labelled.includes(leading) ? number(value) : null;
}

// Small numbers get an exponent all along an axis, or not at all.
function linearTick(value, index, ticks) {
  const isSmall = ticks.some((tick) => tick.value && Math.abs(tick.value) < 1e-3) && Math.abs(value) < 0.01;
  return isSmall && value ? Number(value.toPrecision(10)).toExponential() : number(value, 10);
}

// An axis that ends between two round values would get a tick there too, over its neighbour's label.
function dropOddEnds(axis) {
  const { ticks } = axis;
  if (ticks.length < 4) return;
  const gap = (place) => ticks.at(place).value - ticks.at(place - 1).value;
  const least = 0.99 * gap(2);
  if (gap(-1) < least) ticks.pop();
  if (gap(1) < least) ticks.shift();
}

function scale({ label, log, min, max, categories, hidden, zero } = {}) {
  const common = { display: !hidden, title: { display: Boolean(label), text: label }, grid: { color: "#eef1f5" } };
  if (categories) return { ...common, type: "category", labels: categories, offset: true };
  const ticks = log ? { callback: logTick } : { callback: linearTick, maxTicksLimit: 7 };
  Object.assign(ticks, { includeBounds: false, maxRotation: 0 });
  const kind = log ? { type: "logarithmic" } : { type: "linear", afterBuildTicks: dropOddEnds };
  // Bounds of "data" would count the ticks from the first point, as in 285.7193953.
  return { ...common, ...kind, min, max, bounds: "ticks", beginAtZero: zero, ticks };
}

/** The x axis ends where the series do, unless its ends are given or bars need room there. */
function fitted(axis, series) {
  const places = series.flatMap(({ x }) => [...x]).filter(Number.isFinite);
  const [min, max] = [Math.min, Math.max].map((end) => places.reduce((a, b) => end(a, b), places[0]));
  if (!(min < max) || axis?.zero || series.some(({ kind }) => kind === "bars")) return axis;
  return { ...axis, min: axis?.min ?? min, max: axis?.max ?? max };
}

/** Rules across the chart at {x} or {y}, and shaded spans {from, to} of x, under the series. */
const marks = (current) => ({
  id: "marks",
  beforeDatasetsDraw({ ctx, chartArea: area, scales }) {
    ctx.save();
    ctx.beginPath();
    ctx.rect(area.left, area.top, area.width, area.height);
    ctx.clip();
    for (const { x, y, from, to, label, colour = GREY } of current().marks ?? []) {
      const across = (value, otherwise) => (value === undefined ? otherwise : scales.x.getPixelForValue(value));
      const [left, right] = [across(x ?? from, area.left), across(x ?? to, area.right)];
      const level = y === undefined ? null : scales.y.getPixelForValue(y);
      if (x === undefined && y === undefined) {
        ctx.fillStyle = `${colour}22`;
        ctx.fillRect(left, area.top, right - left, area.height);
      } else {
        ctx.strokeStyle = colour;
        ctx.setLineDash([4, 3]);
        ctx.beginPath();
        ctx.moveTo(left, level ?? area.top);
        ctx.lineTo(right, level ?? area.bottom);
        ctx.stroke();
      }
      Object.assign(ctx, { fillStyle: colour, font: `11px ${Chart.defaults.font.family}` });
      if (label) ctx.fillText(label, Math.max(left, area.left) + 4, level === null ? area.top + 12 : level - 4);
    }
    ctx.restore();
  },
});

/**
 * A figure with update(changes) and destroy(). Of the specification:
 * - title, and description: the text alternative, which says what the chart shows in numbers;
 * - x and y: {label, log, min, max, zero, categories, hidden};
 * - series: [{kind: "line" | "area" | "points" | "bars", label, x, y, low, high, colour, dashed}],
 *   where low and high make a band, and `dataset` holds any further options of Chart.js;
 * - marks: [{x | y | from and to, label, colour}]; legend; height, as in CSS.
 */
export function chart(specification) {
  const canvas = h("canvas", { role: "img" });
  const caption = h("figcaption");
  const figure = h("figure", { class: "chart" }, caption, h("div", canvas));
  const drawn = new Chart(canvas, { type: "line", plugins: [marks(() => specification)] });
  function update(changes) {
    specification = { ...specification, ...changes };
    const { title = "", description = title, x, y, series = [], legend = false, height } = specification;
    caption.textContent = title;
    canvas.ariaLabel = description;
    if (height) figure.style.setProperty("--chart-height", height);
    drawn.data.datasets = series.flatMap(datasets);
    const heading = ([{ parsed, label }]) => (x?.categories ? label : number(parsed.x, 6));
    const line = ({ dataset, parsed }) => [dataset.label, number(parsed.y)].filter(Boolean).join(": ");
    const isScatter = series.some(({ kind }) => kind === "points");
    drawn.options = {
      scales: { x: scale(fitted(x, series)), y: scale(y) },
      interaction: { mode: "nearest", axis: isScatter ? "xy" : "x", intersect: false },
      plugins: {
        legend: {
          display: legend,
          position: "bottom",
          onClick: null,
          labels: { boxHeight: 2, filter: (item, data) => item.text && !data.datasets[item.datasetIndex].isEdge },
        },
        tooltip: { displayColors: false, callbacks: { title: heading, label: line } },
      },
    };
    drawn.update();
  }
  update({});
  return Object.assign(figure, { update, destroy: () => drawn.destroy() });
}
