// An answer as the report's opening gives it. The service has made every judgement.

import { badge, h, notice, plural, words } from "../lib/dom.js";

const VERDICTS = { met: "good", undecided: "warn", "not met": "bad" };

export function answerBlock(answer, heading = "h2") {
  const { title, context, value, detail, sentences, trusted, requirements, cautions, lines, step, method, warnings } = answer;
  const source = `From the step '${step}' (${method})${warnings ? `, which gave ${plural(warnings, "warning")}` : ""}.`;
  return h(
    "div",
    { class: trusted ? "job-answer" : "job-answer doubtful" },
    h("div", { class: "row" }, h(heading, title), h("span", { class: "quiet" }, context), !trusted && badge("warn", "in doubt")),
    value && h("p", { class: "row" }, h("strong", { class: "value" }, value), h("span", detail)),
    requirements.map(({ verdict, text }) => h("p", badge(VERDICTS[verdict], verdict), " ", text)),
    cautions.map((text) => notice("warn", words(text))),
    sentences.map((text) => h("p", words(text))),
    lines.length > 0 && h("dl", lines.map(({ label, text }) => [h("dt", label), h("dd", words(text))])),
    h("p", { class: "quiet" }, source),
  );
}
