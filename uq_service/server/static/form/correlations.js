// The correlations between inputs.

import { h } from "../lib/dom.js";
import { asChoices, choiceField, faultPlace, rowList, textField } from "./controls.js";

export function correlationsPart(form) {
  const scattered = () => form.inputs.filter((row) => row.distribution && row.distribution !== "categorical");
  function correlationRow(row, place, remove) {
    const path = ["correlations", place];
    const names = () => asChoices(scattered().map(({ name }) => name.trim()));
    const measures = () => [["", "Rank (Spearman)"], ["pearson", "Linear (Pearson)"]];
    return h(
      "div",
      { role: "group", "aria-label": `Correlation ${place + 1}` },
      h(
        "div",
        { class: "fields" },
        choiceField("Between", row, "first", names, [...path, "first"]),
        choiceField("And", row, "second", names, [...path, "second"]),
        textField("Correlation", row, "value", [...path, "value"], { placeholder: "−1 to 1" }),
        choiceField("Kind", row, "measure", measures, [...path, "measure"], { size: "kind" }),
        remove(`Remove correlation ${place + 1}`),
      ),
      faultPlace(path),
    );
  }

  const correlations = rowList({
    items: form.correlations,
    row: correlationRow,
    add: "Add a correlation",
    blank: () => ({ origin: null, first: "", second: "", value: "", measure: "" }),
  });
  return h("div", { class: "correlations" }, h("h3", "Correlations"), correlations, faultPlace(["correlations"]));
}
