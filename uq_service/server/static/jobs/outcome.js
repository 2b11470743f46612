// What an ended job gave: its answers, warnings, surrogates, steps and files.

import { ask, url } from "../lib/api.js";
import { count, fileSize, h, notice, plural, table, words } from "../lib/dom.js";
import { answerBlock } from "./answer.js";
import { duration } from "./parts.js";

const SURROGATE = ".surrogate.json";
/** More warnings than this are folded. */
const FEW = 4;

const fold = (title, content, open = false) => h("details", { class: "card", open }, h("summary", title), content);

function surrogates(id, steps) {
  const fitted = steps.filter(([, { files }]) => files.some((file) => file.endsWith(SURROGATE)));
  const link = ([name]) => h("a", { class: "button", href: url`#/jobs/${id}/explore/${name}` }, `Explore ${name}`);
  return (
    fitted.length > 0 &&
    h(
      "section",
      { class: "card" },
      h("h2", fitted.length > 1 ? "Ask the surrogates" : "Ask the surrogate"),
      h("p", "Move a slider for each input, and see the predictions with their bands."),
      h("div", { class: "row" }, fitted.map(link)),
    )
  );
}

function warningList(warnings) {
  const item = ({ text, steps }) => h("li", words(text), " ", h("span", { class: "quiet" }, `(${steps.join(", ")})`));
  const list = h("ul", warnings.map(item));
  return warnings.length > 0 && fold(plural(warnings.length, "warning"), list, warnings.length <= FEW);
}

function stepTable(steps) {
  const numbers = ["Model calls", "Took"].map((label) => ({ label, number: true }));
  const row = ([name, step]) => [name, step.method, step.summary[0], count(step.model_calls), duration(step.seconds)];
  return steps.length > 0 && fold(plural(steps.length, "step"), table("Steps", ["Step", "Method", "Result", ...numbers], steps.map(row)));
}

function fileList(files) {
  const item = ({ path, bytes, url: href }) => h("li", h("a", { href }, path), " ", h("span", { class: "quiet" }, fileSize(bytes)));
  return fold(plural(files.length, "file"), h("ul", { class: "files" }, files.map(item)));
}

/** The parts of the page, and the step of the leading answer. */
export async function outcomeOf(job, signal) {
  const addresses = [url`/jobs/${job.id}/answers`, job.links.result, job.links.files];
  const [{ alarms, answers, warnings }, result, files] = await Promise.all(addresses.map((address) => ask(address, { signal })));
  const steps = Object.entries(result.steps);
  const blocks = answers.map((answer) => answerBlock(answer));
  return {
    alarms: [...alarms.map((text) => notice("bad", text)), ...result.warnings.map((text) => notice("warn", words(text)))],
    answers: blocks.length > 0 && h("section", { id: "answers", class: "card", "aria-label": "Answers" }, blocks),
    surrogates: surrogates(job.id, steps),
    details: [warningList(warnings.filter(({ steps }) => steps.length)), stepTable(steps), fileList(files)],
    leading: answers.find(({ value }) => value)?.step,
  };
}
