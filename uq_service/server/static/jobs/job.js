// One job.

import { ask, follow, isActive, url } from "../lib/api.js";
import { fill, h, messages, notice } from "../lib/dom.js";

export function show(container, { id, signal }) {
  const said = messages();
  const cancel = h("button", { onclick: () => ask(url`/jobs/${id}/cancel`, { method: "POST" }).catch(said.fail) }, "Cancel");
  const draw = (job) =>
    fill(
      container,
      h("h1", job.name),
      h("p", { id: "status" }, job.status),
      job.error && notice("bad", job.error),
      isActive(job) && cancel,
      job.links && h("a", { href: job.links.report, target: "_blank" }, "Open report"),
      said,
    );
  container.append(said);
  follow(id, draw, signal).catch(said.fail);
}
