// An answer as the report's opening gives it. The service has made every judgement.

import { badge, h, notice } from "../lib/dom.js";

const VERDICTS = { met: "good", undecided: "warn", "not met": "bad" };

export function answerBlock(answer, heading = "h2") {
  const { title, context, value, detail, sentences, more, trusted, requirements, cautions, lines, method } = answer;
  return h(
    "div",
    { class: "answer" },
    h("div", { class: "row" }, h(heading, title), h("span", { class: "quiet" }, context || (value ? "" : method))),
    h(
      "p",
      { class: "row" },
      value && h("strong", { class: "value" }, value),
      detail && h("span", detail),
      !trusted && badge("warn", "not to be relied on yet"),
    ),
    requirements.map(({ verdict, text }) => h("p", badge(VERDICTS[verdict], verdict), " ", text)),
    cautions.map((text) => notice("warn", text)),
    sentences.map((text) => h("p", text)),
    more > 0 && h("p", { class: "quiet" }, `The report has ${more} more.`),
    lines.length > 0 && h("dl", lines.map(({ label, text }) => [h("dt", label), h("dd", text)])),
  );
}
