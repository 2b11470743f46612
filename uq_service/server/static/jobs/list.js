// The jobs, newest first.

import { ask, url } from "../lib/api.js";
import { fill, h, table } from "../lib/dom.js";

export async function show(container) {
  const { jobs } = await ask("/jobs");
  const rows = jobs.map((job) => [h("a", { href: url`#/jobs/${job.id}` }, job.name), job.status]);
  fill(container, h("h1", "Jobs"), h("div", { class: "card" }, table("Jobs", ["Study", "Status"], rows)));
}
