// One job: its progress and running estimate, and then its answers.

import { ask, follow, isActive, url } from "../lib/api.js";
import { busy, fill, h, messages, notice, sentence } from "../lib/dom.js";
import { estimateCard } from "./estimate.js";
import { outcomeOf } from "./outcome.js";
import { cancel, progressOf, remove, setText, statusBadge, took, when } from "./parts.js";

export async function show(container, { id, signal }) {
  let job = await ask(url`/jobs/${id}`, { signal }).catch((error) => {
    throw error.status === 404 ? new Error("There is no such job. It may have been deleted.") : error;
  });
  const earlier = sessionStorage.getItem(`rerun of ${id}`);
  const [said, estimate] = [messages(), estimateCard()];
  const status = h("span", { id: "status", role: "status" });
  const times = h("p", { class: "quiet times" });
  const [stage, detail, bar] = [h("strong", { role: "status" }), h("p", { class: "quiet" }), h("progress", { "aria-label": "Progress" })];
  const progress = h("section", { id: "progress", class: "card" }, stage, bar, detail);
  const report = h("a", { class: "button primary", target: "_blank" }, "Open report");
  const compare = earlier
    ? h("a", { class: "button", href: url`#/compare/${earlier}/${id}` }, "Compare with the earlier job")
    : h("a", { class: "button", href: url`#/compare/${id}` }, "Compare");
  // One button cancels and then deletes, so that the focus has a place when the job ends.
  const end = h("button", { class: "danger", onclick: () => busy(end, () => endJob().catch(said.fail)) });
  const [alarms, sides, details] = [h("div"), h("div", { class: "sides" }), h("div", { class: "stack" })];
  const aside = h("div", { class: "stack" }, estimate);
  let wasCancelled = false;

  async function endJob() {
    if (isActive(job)) {
      await cancel(job);
      wasCancelled = true;
      if (isActive(job)) said.say("Cancelling. The steps that have finished are kept.", "info");
    } else if (await remove(job)) {
      location.replace("#/jobs");
    }
  }

  function describe() {
    if (status.textContent !== job.status) fill(status, statusBadge(job.status));
    const resumed = job.attempts > 1 && `started ${job.attempts} times, as the service was stopped`;
    times.textContent = [`Submitted ${when(job.submitted)}`, took(job) && `took ${took(job)}`, resumed].filter(Boolean).join(" · ");
    const now = progressOf(job);
    setText(stage, now.stage);
    detail.textContent = now.detail;
    if (now.share === null) bar.removeAttribute("value");
    else bar.value = now.share;
    progress.hidden = !isActive(job);
    end.textContent = isActive(job) ? "Cancel" : "Delete";
    report.hidden = compare.hidden = !job.links;
    if (job.links) report.href = job.links.report;
  }

  async function update(now) {
    job = now;
    const [estimates, outcome] = await Promise.all([ask(url`/jobs/${id}/estimates`, { signal }), job.links && outcomeOf(job, signal)]);
    describe();
    if (!isActive(job)) conclude(outcome);
    estimate.update(estimates, outcome?.leading);
  }

  function conclude(outcome) {
    said.clear();
    if (wasCancelled && job.status === "finished") said.say("The steps had all finished when the job was cancelled.", "info");
    const nothing = !outcome && !job.error && notice("warn", "The job was cancelled before it had any result.");
    fill(alarms, job.error && notice("bad", sentence(job.error)), nothing, outcome?.alarms);
    if (outcome?.answers) sides.prepend(outcome.answers);
    if (outcome?.surrogates) aside.prepend(outcome.surrogates);
    fill(details, outcome?.details);
  }

  const editor = localStorage.getItem(`fit of ${id}`) ? "table" : "study";
  const rerun = h("a", { class: "button", href: url`#/${editor}/job/${id}` }, "Change and rerun");
  describe();
  fill(
    container,
    h("div", { class: "row" }, h("h1", job.name), status, h("div", { class: "row end" }, report, rerun, compare, end)),
    times,
    said,
    alarms,
    h("div", { class: "stack" }, progress, fill(sides, aside), details),
  );
  follow(id, update, signal).catch(said.fail);
  return estimate.destroy;
}
