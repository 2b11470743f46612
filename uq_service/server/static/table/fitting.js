// A fit's job, from the queue to its quality.

import { cancel as cancelJob, progressOf, setText } from "../jobs/parts.js";
import { ask, follow, url } from "../lib/api.js";
import { busy, complaint, fill, h, notice, sentence } from "../lib/dom.js";
import { quality } from "./quality.js";
import { unplaced } from "./words.js";

/** The surrogate's step in the study that the service writes. */
const STEP = "fit";
const EARLIER = "This is the fit of your earlier choices.";

function doing({ status, progress }) {
  if (status === "queued") return "Waiting for other jobs to end…";
  if (progress?.step === STEP) return "Fitting, and checking on held-back runs…";
  return progress && progress.steps_done === progress.steps ? "Writing the report…" : "Reading the table…";
}

/** A card that follows the job. `ended` resolves when it has nothing more to show; outdate(isOld) marks it. */
export function fittingCard(id, signal) {
  const heading = h("h2", { tabIndex: -1 }, "Fitting");
  const [said, bar] = [h("p", { role: "status" }, "Starting…"), h("progress", { "aria-label": "Progress of the fit" })];
  // It changes every second, which is too often for a live region.
  const detail = h("p", { class: "quiet" });
  const stop = () => cancelJob({ id }).catch((error) => error.status === 409 || fail(error));
  const cancel = h("button", { class: "end", onclick: () => busy(cancel, stop) }, "Cancel");
  const [top, body] = [h("div", { class: "row" }, heading, cancel), h("div", said, bar, detail)];
  const earlier = notice("warn", `${EARLIER} Cancel it or wait, and then fit again.`);
  const card = h("section", { id: "fit", class: "card" }, top, earlier, body);
  const toJob = h("a", { class: "button end", href: url`#/jobs/${id}` }, "Open the job");
  let shown;

  function fail(error) {
    if (!signal.aborted) body.append(complaint(error));
  }

  function watch(job) {
    setText(said, doing(job));
    detail.textContent = progressOf(job).detail;
    const { done, expected } = job.progress ?? {};
    if (expected) Object.assign(bar, { max: expected, value: done });
    else bar.removeAttribute("value");
  }

  function conclude(title, actions, content) {
    const hasFocus = card.contains(document.activeElement);
    heading.textContent = title;
    earlier.textContent = `${EARLIER} Fit again to use those above.`;
    fill(top, heading, toJob, actions);
    fill(body, content);
    if (!hasFocus) return;
    heading.focus({ preventScroll: true });
    card.scrollIntoView({ block: "nearest" });
  }

  async function see() {
    const { status, error } = await follow(id, watch, signal);
    if (status === "cancelled") return conclude("The fit was cancelled", null, null);
    if (status === "failed") return conclude("The fit failed", null, notice("bad", sentence(unplaced(error))));
    shown = quality(await ask(url`/jobs/${id}/steps/${STEP}/surrogate`, { signal }));
    const explore = h("a", { class: "button primary", href: url`#/jobs/${id}/explore/${STEP}` }, "Explore the surrogate");
    return conclude("How well it fits", explore, shown);
  }

  const ended = see().catch((error) => signal.aborted || conclude("The fit cannot be shown", null, complaint(error)));
  return Object.assign(card, { heading, ended, outdate: (isOld) => (earlier.hidden = !isOld), destroy: () => shown?.destroy() });
}
