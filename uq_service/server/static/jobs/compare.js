// Two jobs side by side: what differs in their studies, their answers, and all their results.

import { ask, url } from "../lib/api.js";
import { fill, h, notice, plural, table } from "../lib/dom.js";
import { answerBlock } from "./answer.js";
import { jobLink, statusBadge, when } from "./parts.js";

const LETTERS = ["A", "B"];
/** More differences than this would push the answers off the screen, so they are folded. */
const FEW = 6;

function rowTable(label, rows) {
  const cells = ({ path, texts }) => [h("code", path), ...texts.map((text) => text || "–")];
  return table(label, [label, ...LETTERS], rows.map(cells));
}

function differences(settings) {
  if (!settings.length) return notice("info", "The two studies, their files and the software are the same.");
  const title = `${plural(settings.length, "difference")} between the studies`;
  return h("details", { id: "settings", class: "card", open: settings.length <= FEW }, h("summary", title), rowTable("Entry", settings));
}

/** Answers to the same question stand in one row. */
function pairs(openings) {
  const byQuestion = openings.map(({ answers }) => {
    const seen = new Map();
    for (const answer of answers) {
      let key = answer.title;
      while (seen.has(key)) key += "\n";
      seen.set(key, answer);
    }
    return seen;
  });
  const questions = new Set(byQuestion.flatMap((answers) => [...answers.keys()]));
  const side = (answer, place) =>
    h(
      "section",
      { class: "card", "aria-label": `Job ${LETTERS[place]}` },
      answer ? answerBlock(answer, "h3") : h("p", { class: "quiet" }, `${LETTERS[place]} has no such answer.`),
    );
  return [...questions].map((key) => byQuestion.map((answers, place) => side(answers.get(key), place)));
}

function allResults(results) {
  const differing = results.filter(({ texts }) => texts[0] !== texts[1]);
  const [grid, box] = [h("div"), h("input", { type: "checkbox", checked: true })];
  box.onchange = () => {
    const rows = box.checked ? differing : results;
    fill(grid, rows.length ? rowTable("Result", rows) : h("p", "No result differs in its first four digits."));
  };
  box.onchange();
  const only = h("label", { class: "end" }, box, ` Only the ${differing.length} of ${results.length} that differ`);
  return h("section", { id: "results", class: "card" }, h("div", { class: "row" }, h("h2", "Results of the steps"), only), grid);
}

export async function show(container, { a, b, signal }) {
  const both = (rest) => Promise.all([a, b].map((id) => ask(url`/jobs/${id}` + rest, { signal })));
  const [jobs, openings, { settings, results, warnings }] = await Promise.all([
    both(""),
    both("/answers"),
    ask(url`/jobs/${a}/compare/${b}`, { signal }),
  ]);
  const head = (job, place) =>
    h(
      "div",
      h("div", { class: "row" }, h("h2", `${LETTERS[place]}: `, jobLink(job)), statusBadge(job.status), h("span", { class: "quiet" }, when(job.submitted))),
      openings[place].alarms.map((text) => notice("bad", text)),
    );
  const warned = (texts, place) =>
    texts.length
      ? h("details", { class: "card" }, h("summary", `${plural(texts.length, "warning")} in ${LETTERS[place]}`), h("ul", texts.map((text) => h("li", text))))
      : h("p", { class: "card quiet" }, `No step of ${LETTERS[place]} gave a warning.`);
  fill(
    container,
    h("h1", "Two jobs side by side"),
    h(
      "div",
      { class: "stack" },
      h("div", { id: "answers", class: "pair" }, jobs.map(head), h("div", { class: "across" }, differences(settings)), pairs(openings), warnings.map(warned)),
      allResults(results),
    ),
  );
}
