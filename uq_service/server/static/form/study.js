// A study, as a form or as its file: open, change, save, check and run.

import { ask, url } from "../lib/api.js";
import { busy, confirmed, count, download, fileSize, fill, h, messages, notice, plural, sentence } from "../lib/dom.js";
import { dropZone, filePicker, formData, requireFresh, submissionOf } from "../lib/files.js";
import { focusFault, refresh, showFaults, whereIs } from "./controls.js";
import { draft, drafted } from "./draft.js";
import { sheet } from "./sheet.js";

const isStudyFile = ({ name }) => /\.(ya?ml|json)$/i.test(name) && !/\.surrogate\.json$/i.test(name);

function cost({ model_calls, coarse_calls, surrogate_calls }) {
  const span = (ends) => [...new Set(ends)].map(count).join(" to ");
  const coarse = coarse_calls[1] ? ` and ${span(coarse_calls)} of the coarse model` : "";
  return model_calls[1] || coarse || surrogate_calls ? ` It will take ${span(model_calls)} runs of the model${coarse}.` : "";
}

/** Take up another study, if the user agrees to lose their changes. One that cannot be read replaces nothing. */
async function takeUp({ text, files = [], ...about }) {
  const answer = await drafted({ text, files, ...about }).catch((error) => {
    // One that is too slow to check must still open, so that it can be mended.
    if (error.status !== 422 || error.file) throw error;
    return null;
  });
  const question = { title: "Replace your study?", text: "It has changes that were neither saved nor run.", yes: "Replace it" };
  if (draft.work?.edited && !(await confirmed(question))) return false;
  // The form opens first only for a study that asks the form's question.
  const { form = null, study = await new Blob([text]).text() } = answer ?? {};
  const tab = form && (form.limits.length || form.condition || !answer.kept.length) ? "form" : "text";
  draft.replace({ ...about, base: study, text: study, form, tab }, files, answer);
  return true;
}

async function takeUpExample(name) {
  const { study, files } = await ask(url`/examples/${name}`);
  return takeUp({ text: study, example: { name, files }, fileName: `${name}.yaml` });
}

async function begin({ example, job, signal }, choices) {
  await draft.restore();
  if (example) await takeUpExample(example);
  if (job) {
    const { study, files } = await submissionOf(job, signal);
    await takeUp({ text: study, files, rerunOf: job });
  }
  if (!draft.work) await takeUp({ text: choices.starter, starter: true });
  signal.throwIfAborted();
  // A reload, or Back from the job, must show the work and not load its source again.
  history.replaceState(null, "", "#/study");
}

function dataFiles() {
  const [list, brought] = [h("ul", { class: "files" }), h("p", { id: "example-files", class: "quiet" })];
  const hint = "Measurements, tables and saved surrogates that the study names.";
  const zone = dropZone({ label: "Add data files", hint, multiple: true, onfiles: (files) => draft.addFiles(files) });
  let shown;
  function show() {
    const { files = [] } = draft.work.example ?? {};
    brought.textContent = files.length ? `The example brings ${files.join(", ")}. A file of the same name replaces it.` : "";
    if (shown === (shown = draft.files)) return;
    const item = (file) => {
      const onclick = () => {
        draft.setFiles(draft.files.filter((other) => other !== file));
        zone.querySelector("button").focus();
      };
      const remove = h("button", { class: "plain", "aria-label": `Remove ${file.name}`, onclick }, "Remove");
      return h("li", file.name, " ", h("span", { class: "quiet" }, fileSize(file.size)), " ", remove);
    };
    fill(list, draft.files.map(item));
  }
  return Object.assign(h("section", { class: "card" }, h("h2", "Data files"), list, brought, zone), { show });
}

function selectLine(area, number) {
  const lines = area.value.split("\n");
  const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
  area.focus();
  area.setSelectionRange(start, start + (lines[number - 1] ?? "").length);
  area.scrollTop = (number - 4) * parseFloat(getComputedStyle(area).lineHeight);
}

export async function show(container, params) {
  const [choices, examples, models] = await Promise.all([ask("/form"), ask("/examples"), ask("/models")]);
  await begin(params, choices);

  const area = h("textarea", { id: "study", class: "code", "aria-label": "Study file", spellcheck: false, wrap: "off" });
  const model = ({ name, description, inputs, outputs }) =>
    h("li", h("code", `model: {registered: ${name}}`), ` ${description} (${inputs.join(", ")} → ${outputs.join(", ")})`);
  const textOnly = h("div");
  const listed = models.length > 0 && h("details", h("summary", "Models on this service"), h("ul", models.map(model)));
  const editor = h("div", { class: "card" }, textOnly, area, listed);
  const [panel, files, told] = [h("div"), dataFiles(), messages()];
  const verdict = h("p", { id: "verdict", role: "status" });
  const starter = notice("info", "This is an example with assumed values. Run it, change it, or ");
  let form = null;
  let marksAll = false;
  /** Each problem of the last answer with its place in the form, in the order of the page. */
  let placed = [];

  const action = (label, work, kind) => {
    const onclick = ({ currentTarget }) => busy(currentTarget, () => (told.clear(), work())).catch(fail);
    return h("button", { type: "button", class: kind, onclick }, label);
  };
  function say(text, kind = "") {
    verdict.className = kind;
    // A screen reader would read it out again at every key.
    if (verdict.textContent !== text) verdict.textContent = text;
  }
  const fail = (error) => error.name === "AbortError" || say(sentence(error.message), "bad");

  function showProblems({ problems, checked }) {
    if (checked) marksAll = false;
    placed = form ? showFaults(form, problems, marksAll) : [];
    if (checked) return say(`The study is valid.${cost(checked)}`, "good");
    if (!form) return say(problems.find(({ detail }) => detail)?.detail ?? problems[0].message, "bad");
    const wrong = problems.find(({ missing }) => !missing);
    const [place] = placed.find(([, problem]) => problem === wrong) ?? [];
    if (wrong) return say([place && whereIs(place), sentence(wrong.message)].filter(Boolean).join(": "), "bad");
    return say(`${plural(problems.length, "field")} still to fill in.`, marksAll ? "bad" : "");
  }

  function showAnswer(answer) {
    container.ariaBusy = null;
    const why = answer.text_only_reason && `This study is edited as text only, because ${answer.text_only_reason}.`;
    fill(textOnly, why && notice("info", why));
    form?.show(answer);
    showProblems(answer);
  }

  function showChange() {
    container.ariaBusy = "true";
    starter.hidden = !(draft.work.starter && draft.work.form?.name.startsWith("Example"));
    files.show();
    refresh(container);
  }

  function draw() {
    const { work } = draft;
    form?.destroy();
    if (!work.form) work.tab = "text";
    form = work.tab === "form" ? sheet(models, choices, () => (marksAll = false)) : null;
    area.value = work.text;
    fill(panel, form ?? editor);
    for (const [tab, button] of Object.entries(tabs)) button.ariaPressed = String(tab === work.tab);
    example.value = work.example?.name ?? "";
    draft.keep();
    showChange();
    if (draft.answer) showAnswer(draft.answer);
  }

  async function turnTo(tab) {
    // Where the form's changes cannot be written, it stays in view, so that they are not lost.
    if (form || !draft.work.form) await draft.settled();
    draft.work.tab = tab;
    draft.changed({ edited: false });
    draw();
  }

  async function replaceWith(taking) {
    if (await taking) marksAll = false;
    draw();
  }

  /** The answer if the study is valid. Otherwise the first fault gets the focus. */
  async function valid() {
    await requireFresh(draft.files);
    // An empty change has the service look again, as after a restart with other models.
    draft.changed({ edited: false });
    const answer = await draft.settled();
    marksAll = true;
    showProblems(answer);
    const line = answer.problems.find((problem) => problem.line)?.line;
    if (placed.length) focusFault(placed[0][0]);
    else if (line && !form) selectLine(area, line);
    return answer.checked && answer;
  }

  async function run() {
    const answer = await valid();
    if (!answer) return;
    const { work } = draft;
    const study = new File([answer.study], work.fileName ?? "study.yaml");
    const job = await ask("/jobs", { body: await formData({ study, example: work.example?.name, files: draft.files }) });
    if (work.rerunOf) sessionStorage.setItem(`rerun of ${job.id}`, work.rerunOf);
    work.edited = false;
    draft.keep();
    if (!params.signal.aborted) location.assign(url`#/jobs/${job.id}`);
  }

  async function save() {
    const { work } = draft;
    const text = form ? (await draft.settled()).study : area.value;
    const stem = work.form?.name.trim().replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 80);
    const name = work.fileName ?? `${stem || "study"}.yaml`;
    download(name, text);
    work.edited = false;
    draft.keep();
    const names = [...draft.files.map((file) => file.name), ...(work.example?.files ?? [])];
    told.say(`Saved as ${name}.${names.length ? ` It does not hold its data: keep ${names.join(", ")} with it.` : ""}`, "good");
  }

  function open(chosen) {
    told.clear();
    const studies = chosen.length === 1 ? chosen : chosen.filter(isStudyFile);
    if (studies.length !== 1) {
      throw new Error("choose one study file, with its data files if you like. Add an engine file under Data files.");
    }
    const [text] = studies;
    const fileName = /\.ya?ml$/i.test(text.name) ? text.name : text.name.replace(/(\.\w*)?$/, ".yaml");
    return replaceWith(takeUp({ text, fileName, files: chosen.filter((file) => file !== text) }));
  }

  const clear = () => replaceWith(takeUp({ text: "" }));
  const tabs = { form: action("Form", () => turnTo("form")), text: action("Study file", () => turnTo("text")) };
  const options = examples.map(({ name, description }) => new Option(`${name}: ${description}`, name));
  const example = h("select", { id: "example", "aria-label": "Example" }, new Option("Examples…", ""), options);
  example.onchange = () => example.value && replaceWith(takeUpExample(example.value)).catch(fail);
  area.oninput = () => draft.typed(area.value);
  const startAfresh = () => clear().then(() => panel.querySelector("input")?.focus());
  starter.append(action("start from an empty form", startAfresh, "plain"), ".");
  fill(
    container,
    h(
      "div",
      { class: "row" },
      h("h1", "Write a study"),
      h("div", { class: "tabs", role: "group", "aria-label": "View" }, Object.values(tabs)),
      h(
        "div",
        { class: "row end" },
        example,
        filePicker({ label: "Open", multiple: true, onfiles: open, onerror: told.fail }),
        action("Save", save),
        action("Clear", clear),
      ),
    ),
    told,
    starter,
    h("div", { class: "stack work" }, panel, files),
    h("div", { class: "bar row" }, verdict, action("Check", valid), action("Run", run, "primary")),
  );
  draft.listener = {
    onchange: showChange,
    onanswer: showAnswer,
    onpreviews: (...given) => form?.previews(...given),
    onfailure: (error) => ((container.ariaBusy = null), fail(error)),
  };
  draw();
  draft.settled().catch(fail);
  return () => {
    if (draft.listener.onanswer === showAnswer) draft.listener = {};
    form?.destroy();
  };
}
