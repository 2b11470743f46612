// The study file in an editor, with the examples.

import { ask, url } from "../lib/api.js";
import { busy, confirmed, count, field, fill, h, messages } from "../lib/dom.js";
import { dropZone, formData } from "../lib/files.js";

export async function show(container, params) {
  const [examples, models] = await Promise.all([ask("/examples"), ask("/models")]);
  const options = examples.map(({ name, description }) => new Option(`${name}: ${description}`, name));
  const choice = h("select", { id: "example" }, options);
  const study = h("textarea", { id: "study", class: "code", "aria-label": "Study file", spellcheck: false, wrap: "off" });
  const [brought, chosen, said] = [h("p", { id: "example-files", class: "quiet" }), h("p"), messages()];
  const files = new Map();
  let example;

  const keepDraft = () => sessionStorage.setItem("draft", JSON.stringify({ name: example.name, text: study.value }));

  async function chooseExample(name, text) {
    example = await ask(url`/examples/${name}`);
    choice.value = name;
    study.value = text ?? example.study;
    brought.textContent = example.files.length
      ? `The example brings ${example.files.join(", ")}. A file of the same name replaces it.`
      : "";
    keepDraft();
  }

  function selectLine(number) {
    const lines = study.value.split("\n");
    const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
    study.focus();
    study.setSelectionRange(start, start + (lines[number - 1] ?? "").length);
    study.scrollTop = (number - 4) * parseFloat(getComputedStyle(study).lineHeight);
  }

  async function submit(route) {
    said.say("Checking…");
    try {
      const text = new File([study.value], "study.yaml");
      const body = await formData({ study: text, example: example.name, files: [...files.values()] });
      const answer = await ask(route, { body });
      if (answer.id) return location.assign(url`#/jobs/${answer.id}`);
      const span = (ends) => [...new Set(ends)].map(count).join(" to ");
      const coarse = answer.coarse_calls[1] ? ` and ${span(answer.coarse_calls)} coarse calls` : "";
      said.say(`${answer.name} is valid, and will take ${span(answer.model_calls)} model calls${coarse}.`, "good");
    } catch (error) {
      said.fail(error);
      if (error.line && error.file === "study.yaml") selectLine(error.line);
    }
  }

  function listFiles(added) {
    for (const file of added) files.set(file.name, file);
    const remove = h("button", { class: "plain", onclick: () => (files.clear(), listFiles([])) }, "Remove");
    fill(chosen, files.size > 0 && [[...files.keys()].join(", "), " ", remove]);
  }

  study.oninput = keepDraft;
  choice.onchange = async () => {
    const question = { title: "Replace your study?", text: "Your edits will be lost.", yes: "Replace" };
    if (study.value === example.study || (await confirmed(question))) chooseExample(choice.value).catch(said.fail);
    else choice.value = example.name;
  };
  const action = (label, route, kind) =>
    h("button", { class: kind, onclick: ({ target }) => busy(target, () => submit(route)) }, label);
  const model = ({ name, description, inputs, outputs }) =>
    h("li", h("code", `model: {registered: ${name}}`), ` ${description} (${inputs.join(", ")} → ${outputs.join(", ")})`);
  fill(
    container,
    h("h1", "Write a study"),
    h(
      "div",
      { class: "card stack" },
      field("Example", choice),
      study,
      h("div", dropZone({ label: "Choose data files", multiple: true, onfiles: listFiles }), chosen, brought),
      h("div", h("div", { class: "row" }, action("Run", "/jobs", "primary"), action("Check", "/check")), said),
      models.length > 0 && h("details", h("summary", "Models on this server"), h("ul", models.map(model))),
    ),
  );
  const draft = params.example ? { name: params.example } : JSON.parse(sessionStorage.getItem("draft"));
  await chooseExample(draft?.name ?? examples[0].name, draft?.text);
}
