// What counts as a failure, and what is asked of its probability.

import { count, fill, h } from "../lib/dom.js";
import { asChoices, choiceField, faultPlace, rowList, textField } from "./controls.js";

const COMPARISONS = [[">", "is above"], [">=", "is at or above"], ["<", "is below"], ["<=", "is at or below"]];

export const blankLimit = () => ({ quantity: "", comparison: ">", value: "" });

/** `outputs()` lists what a limit can be set on. */
export function limitSection(form, choices, outputs) {
  const row = (limit, place, remove) => {
    const path = ["limits", place];
    const inputs = () => form.inputs.map(({ name }) => name.trim());
    const quantities = () => [["Outputs", asChoices(outputs())], ["Inputs", asChoices(inputs())]];
    return h(
      "div",
      { class: "fields", role: "group", "aria-label": `Limit ${place + 1}` },
      choiceField(place ? "Or when" : "It fails when", limit, "quantity", quantities, [...path, "quantity"], { size: "kind" }),
      choiceField("Comparison", limit, "comparison", () => [...COMPARISONS], [...path, "comparison"]),
      textField("Limit", limit, "value", [...path, "value"], { placeholder: "a number, or an input", size: "wide" }),
      remove(`Remove limit ${place + 1}`),
    );
  };
  const event =
    form.condition === null
      ? [rowList({ items: form.limits, row, add: "Add a limit", blank: blankLimit, least: 1 }), faultPlace(["limits"])]
      : h("div", { class: "fields" }, textField("It fails when", form, "condition", ["condition"], { size: "formula" }));
  const require = {
    size: "wide",
    hint: "Optional: the most that it may be, such as 1e-4 or 0.1%. The runs stop once that is decided.",
  };
  const precision = { size: "wide", hint: "Optional: go on until the 95% interval is within this share, such as 5%." };
  const budget = { size: "wide", hint: `The most runs of the model; ${count(choices.budget)} if left empty.` };
  return fill(
    h("section", { class: "card" }),
    h("h2", "Limit"),
    event,
    h(
      "div",
      { class: "fields asked" },
      textField("Required probability", form, "require", ["require"], require),
      form.budget !== null && textField("Budget", form, "budget", ["budget"], budget),
      form.precision !== null && textField("Precision", form, "precision", ["precision"], precision),
    ),
  );
}
