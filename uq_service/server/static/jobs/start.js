// The start page: the three things one can do, and the recent jobs.

import { ask, url } from "../lib/api.js";
import { fill, h, messages } from "../lib/dom.js";
import { jobTable } from "./rows.js";

const path = (title, text, action) => h("section", { class: "card path" }, h("h2", title), h("p", text), action);
const go = (href, label) => h("a", { class: "button primary", href }, label);

export async function show(container, { signal }) {
  const said = messages();
  const examples = await ask("/examples", { signal });
  const about = h("p", { id: "about-example", class: "quiet" });
  const choice = h("select", { "aria-label": "Example", "aria-describedby": about.id }, examples.map(({ name }) => new Option(name)));
  const open = h("a", { class: "button" }, "Open the example");
  choice.onchange = () => {
    about.textContent = examples[choice.selectedIndex].description;
    open.href = url`#/study/example/${choice.value}`;
  };
  choice.onchange();
  fill(
    container,
    h("h1", "What would you like to do?"),
    h("p", { class: "lead" }, "Each answer comes with its uncertainty, and with a report that you can pass on."),
    h(
      "div",
      { class: "columns" },
      path(
        "I have a table of runs or tests",
        "Drop a spreadsheet or CSV file, fit a surrogate to it and see how good it is. Then move sliders to ask it about any point.",
        go("#/table", "Fit a table"),
      ),
      path(
        "I have a model and a limit",
        "Say how each input scatters, give a formula or choose a model, and state the limit. You get the probability of failure, and what drives it.",
        go("#/study", "Write a study"),
      ),
      path("Show me a worked example", "Open a complete study, change it and run it.", [about, h("div", { class: "row" }, choice, open)]),
    ),
    h("div", { class: "row heading" }, h("h2", "Recent jobs"), h("a", { class: "end", href: "#/jobs" }, "All jobs")),
    said,
    jobTable({ limit: 5, said, signal }),
  );
}
