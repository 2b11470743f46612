// A table of jobs that keeps itself up to date.

import { ask, isActive, poll } from "../lib/api.js";
import { busy, fill, h, table } from "../lib/dom.js";
import { cancel, jobLink, progressOf, remove, statusBadge, took, when } from "./parts.js";

const BUSY_MS = 700;
const IDLE_MS = 4000;
const MOST_LISTED = 1000;

/**
 * The newest `limit` jobs. With `choice`, which has has(id), set(id, chosen) and keep(ids), each row
 * has a box to tick, and more can be listed. `said` hears how an action went.
 */
export function jobTable({ limit, choice, said, signal }) {
  const rows = new Map();
  const columns = [choice && "Compare", "Study", "Status", "Submitted", { label: "Took", number: true }];
  const grid = table("Jobs", [...columns.filter(Boolean), h("span", { class: "unseen" }, "Actions")], []);
  const body = grid.querySelector("tbody");
  const none = h("p", { class: "quiet", hidden: true }, "No jobs yet. What you run appears here.");
  const more = h("button", { hidden: true, onclick: showOlder }, "Show older jobs");
  const element = h("div", { class: "card jobs", tabindex: -1 }, Object.assign(grid, { hidden: true }), none, more);
  let latest = 0;

  async function showOlder() {
    const shown = body.children.length;
    limit = Math.min(limit * 4, MOST_LISTED);
    await refresh().catch(said.fail);
    body.children[shown]?.querySelector("a").focus();
  }

  async function act(job) {
    try {
      if (isActive(job)) {
        await cancel(job);
        said.say(`'${job.name}' is being cancelled.`);
      } else if (await remove(job)) {
        said.say(`'${job.name}' was deleted.`);
        element.focus();
      }
      await refresh();
    } catch (error) {
      said.fail(error);
    }
  }

  function newRow(job) {
    const name = `${job.name} of ${when(job.submitted)}`;
    const box = h("input", { type: "checkbox", "aria-label": `Compare ${name}`, checked: choice?.has(job.id) });
    const [status, time] = [h("td"), h("td", { class: "number" })];
    const report = h("a", { target: "_blank", "aria-label": `Report of ${name}` }, "Report");
    const button = h("button", { class: "small", onclick: () => busy(button, () => act(job)) });
    box.onchange = () => choice.set(job.id, box.checked);
    const row = h(
      "tr",
      choice && h("td", box),
      h("th", { scope: "row" }, jobLink(job)),
      status,
      h("td", { class: "when" }, when(job.submitted)),
      time,
      h("td", { class: "number" }, report, button),
    );
    row.update = (now) => {
      job = now;
      const { stage, share } = progressOf(job);
      const bar = job.status === "running" && h("progress", { value: share, title: stage, "aria-label": stage });
      fill(status, statusBadge(job.status), bar);
      time.textContent = took(job);
      box.disabled = report.hidden = !job.links;
      if (job.links) report.href = job.links.report;
      button.textContent = isActive(job) ? "Cancel" : "Delete";
      button.ariaLabel = `${button.textContent} ${name}`;
    };
    return row;
  }

  async function refresh() {
    const turn = ++latest;
    const { jobs, next } = await ask(`/jobs?limit=${limit}`, { signal });
    if (turn !== latest) return BUSY_MS;
    const listed = new Set(jobs.map(({ id }) => id));
    for (const [id, row] of rows) if (!listed.has(id) && rows.delete(id)) row.remove();
    jobs.forEach((job, place) => {
      if (!rows.has(job.id)) rows.set(job.id, newRow(job));
      const row = rows.get(job.id);
      // Moving a row that is in place would take the focus from it.
      if (body.children[place] !== row) body.insertBefore(row, body.children[place] ?? null);
      row.update(job);
    });
    choice?.keep(listed);
    none.hidden = jobs.length > 0;
    grid.hidden = !jobs.length;
    more.hidden = !choice || next === null || limit === MOST_LISTED;
    return jobs.some(isActive) ? BUSY_MS : IDLE_MS;
  }

  poll(refresh, signal).catch(said.fail);
  return element;
}
