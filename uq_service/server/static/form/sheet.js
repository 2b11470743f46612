// The whole form.

import { fill, h, notice } from "../lib/dom.js";
import { refresh, textField } from "./controls.js";
import { draft } from "./draft.js";
import { inputsSection } from "./inputs.js";
import { limitSection } from "./limit.js";
import { complete, modelField, modelSection, outputsOf } from "./model.js";

/** An element with show(answer), previews(answer, rows) and destroy(). `onswitch` follows another model. */
export function sheet(models, choices, onswitch) {
  const [titles, sections, kept] = [h("div", { class: "part" }), h("div", { class: "stack" }), h("div")];
  let inputs;
  let checkedOutputs = [];

  function draw() {
    const { form } = draft.work;
    const outputs = () => [...outputsOf(form, models), ...checkedOutputs];
    // Lists follow a new name. A formula is the user's own text, so it is left to them.
    function onrename(before, after) {
      const holders = (name) => [...form.inputs, ...form.formulas].filter((row) => row.name.trim() === name).length;
      // While two rows share a name, what refers to it belongs to the row that had it first.
      if (!before || !after || holders(before) > 0 || holders(after) > 1) return;
      const follow = (rows, key) => rows.forEach((row) => row[key] === before && (row[key] = after));
      follow(form.correlations, "first");
      follow(form.correlations, "second");
      follow(form.limits, "quantity");
    }
    function onoutput(before, after) {
      onrename(before, after);
      checkedOutputs = checkedOutputs.filter((name) => name !== before);
    }
    inputs?.destroy();
    inputs = inputsSection(form, choices, onrename);
    checkedOutputs = [];
    fill(
      titles,
      textField("Study's name", form, "name", ["name"], { size: "wide" }),
      textField("Description", form, "description", ["description"], { size: "formula" }),
    );
    fill(sections, inputs, modelSection(form, models, choices, onoutput), limitSection(form, choices, outputs));
  }

  if (complete(draft.work.form, models, choices)) draft.changed({ edited: false });
  draw();
  const head = h("div", { class: "card fields" }, modelField(models, choices, () => (draw(), onswitch())), titles);
  const whole = h("div", { class: "stack" }, head, kept, sections);
  function show(answer) {
    if (answer.checked) checkedOutputs = answer.outputs;
    inputs.show(answer);
    const words = `Not in the form, and kept as the study file has it: ${answer.kept.join("; ")}.`;
    fill(kept, answer.kept.length > 0 && notice("info", words));
    refresh(whole);
  }
  return Object.assign(whole, { show, previews: (...given) => inputs.show(...given), destroy: () => inputs.destroy() });
}
