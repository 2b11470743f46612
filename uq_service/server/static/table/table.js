// From a dropped table to a fitted surrogate. The service reads the table and writes the study.

import { ask, url } from "../lib/api.js";
import { busy, download, field, fill, h, messages } from "../lib/dom.js";
import { dropZone, formData, submissionOf } from "../lib/files.js";
import { columnChooser } from "./columns.js";
import { fittingCard } from "./fitting.js";
import { oneAtATime } from "./pacing.js";
import { readingCard } from "./reading.js";
import { unplaced } from "./words.js";

const METHODS = { best_surrogate: "The best by cross-validation", gp: "Gaussian process", pce: "Polynomial chaos", quadratic: "Quadratic" };
const TRANSFORMS = { "": "As suits the method", auto: "Where it helps", log: "Always", none: "Never" };

/** The file, the answers given and the last job, which outlast a visit to another view. */
let work = null;

export async function show(container, { job, signal }) {
  if (job) {
    const { files } = await submissionOf(job, signal);
    const choices = JSON.parse(localStorage.getItem(`fit of ${job}`));
    if (!choices) return location.replace(url`#/study/job/${job}`);
    work = { file: files[0], ...choices, job: null, rerunOf: job };
    history.replaceState(null, "", "#/table");
  }
  const steps = h("div", { class: "stack" });
  let leave;
  function open() {
    leave?.abort();
    leave = new AbortController();
    return showSteps(steps, work, AbortSignal.any([signal, leave.signal]));
  }
  const zone = dropZone({
    label: "Choose a table",
    hint: "CSV, text or an Excel workbook, with a row for each run and a column for each input and output.",
    onfiles: ([file]) => {
      work = { file, format: {}, roles: {}, fitting: {}, job: null };
      open().focus();
    },
  });
  const lead = "Turn runs or measurements into a surrogate: a fast stand-in that predicts, and says how sure it is.";
  fill(container, h("h1", "Fit a table"), h("p", { class: "lead" }, lead), h("div", { class: "stack" }, zone, steps));
  if (work) open();
}

/** The file under a name that the service takes: a Mac allows ':' in one, and Linux a backslash. */
async function withTable(key, file, fields) {
  const body = await formData({ ...fields, [key]: file });
  body.set(key, file, file.name.replace(/[\0-\x1f\x7f:\\"]/g, "_").replace(/^(.{40}).+(.{8})$/u, "$1$2"));
  return body;
}

/** Returns the first heading. */
function showSteps(steps, state, signal) {
  const { file } = state;
  let [study, outcome, isFitting] = [null, null, false];
  const [said, plan] = [messages(), h("p", { id: "plan", role: "status" })];

  const fail = (error) => signal.aborted || said.fail(new Error(unplaced(error.message)));
  const chosen = () => JSON.stringify({ format: state.format, roles: state.roles, fitting: state.fitting });
  // As when one output is being swapped for another. That is no fault of the table.
  const isHalfChosen = () => state.roles.outputs?.length === 0 || state.roles.inputs?.length === 0;

  const read = oneAtATime(steps, async (isOvertaken) => {
    const { curves, ...format } = state.format;
    const options = JSON.stringify({ outputs: curves, ...format, ...state.roles, ...state.fitting });
    study = null;
    try {
      const preview = await ask("/tables/preview", { body: await withTable("table", file, { options }), signal });
      if (isOvertaken() || isHalfChosen()) return;
      study = preview.study;
      reading.show(preview);
      choosing.hidden = !preview.table;
      if (preview.table) columns.show(preview.table.columns);
      plan.textContent = study ? columns.plan() : "It cannot be fitted yet: see how it was read, above.";
    } catch (error) {
      if (isOvertaken() || signal.aborted) return;
      reading.fail(error);
    }
  });

  function change() {
    said.clear();
    // An ended fit no longer belongs to what is on the screen. It stays among the jobs.
    if (isFitting) outcome.outdate(chosen() !== state.fitted);
    else follow(null);
    if (isHalfChosen()) plan.textContent = columns.plan();
    else read();
  }

  const reading = readingCard(file.name, state.format, (key, value) => {
    state.format[key] = value;
    if (!["decimal", "failed_value"].includes(key)) {
      state.roles = {};
      columns.forget();
    }
    change();
  });
  const columns = columnChooser(
    (roles) => {
      state.roles = roles;
      change();
    },
    () => fit.focus(),
  );

  async function follow(job) {
    outcome?.destroy();
    outcome?.remove();
    state.job = job;
    outcome = job && fittingCard(job, signal);
    fit.classList.toggle("primary", !job);
    if (!job) return;
    outcome.outdate(chosen() !== state.fitted);
    steps.append(outcome);
    isFitting = true;
    await outcome.ended;
    isFitting = false;
  }

  async function currentStudy() {
    await read.settled();
    if (isHalfChosen()) throw new Error(columns.plan());
    // The last request may have found the service away.
    if (!study) await read();
    if (!study) {
      reading.heading.focus();
      throw new Error("the table cannot be fitted as it is read now. See above.");
    }
    return new File([study], "study.yaml");
  }

  async function submit() {
    said.clear();
    const sent = await currentStudy();
    const choices = chosen();
    const body = await withTable("files", file, { study: sent });
    const { id } = await ask("/jobs", { body, signal });
    // With them, the job's "Change and rerun" leads back here, and not to the study file.
    localStorage.setItem(`fit of ${id}`, choices);
    if (state.rerunOf) sessionStorage.setItem(`rerun of ${id}`, state.rerunOf);
    state.fitted = choices;
    const ended = follow(id);
    outcome.heading.focus();
    outcome.scrollIntoView({ block: "nearest" });
    await ended;
  }

  const fit = h("button", { class: "primary", onclick: () => isFitting || busy(fit, submit).catch(fail) }, "Fit");
  const save = () => currentStudy().then((text) => download(text.name, text), fail);
  function setting(key, labelled) {
    const onchange = ({ target }) => {
      state.fitting[key] = target.value || undefined;
      change();
    };
    const options = Object.entries(labelled).map(([value, label]) => h("option", { value }, label));
    return h("select", { onchange, value: state.fitting[key] }, options);
  }
  const choosing = h(
    "section",
    { id: "choosing", class: "card", hidden: true },
    h("h2", "Choose what to predict"),
    columns,
    h(
      "details",
      h("summary", "Change how it is fitted"),
      h(
        "div",
        { class: "row several" },
        field("Method", setting("method", METHODS)),
        field("Fit logarithms", setting("transform", TRANSFORMS)),
        h("button", { onclick: save }, "Save the study file"),
      ),
    ),
    h("div", { class: "row go" }, fit, plan),
    said,
  );

  fill(steps, reading, choosing);
  signal.addEventListener("abort", () => outcome?.destroy());
  if (isHalfChosen()) state.roles = {};
  read();
  follow(state.job);
  return reading.heading;
}
