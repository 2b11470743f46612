// What the list of jobs and a job's page both say and do.

import { ask, url } from "../lib/api.js";
import { badge, confirmed, count, h } from "../lib/dom.js";

const TONES = { running: "info", finished: "good", failed: "bad", cancelled: "warn" };

export const statusBadge = (status) => badge(TONES[status] ?? "", status);
export const jobLink = (job) => h("a", { href: url`#/jobs/${job.id}` }, job.name);
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

export function duration(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}

export const took = ({ started, ended }) => (started && ended ? duration((new Date(ended) - new Date(started)) / 1000) : "");

/** Where an active job is, what it is doing there, and the share of it that is done, if known. */
export function progressOf({ status, progress }) {
  if (status === "queued") return { stage: "Waiting for its turn", detail: "", share: 0 };
  if (!progress) return { stage: "Starting", detail: "Reading the study and its files", share: null };
  const { steps, steps_done, step, method, done, expected, note, activity, seconds } = progress;
  const between = steps_done === steps ? "Finishing" : "Preparing";
  const runs = done > 0 && `${count(done)}${expected >= done ? ` of about ${count(expected)}` : ""} runs done`;
  const isRepeated = note && activity?.startsWith(note.toLowerCase());
  return {
    stage: step ? `Step ${steps_done + 1} of ${steps}: ${step} (${method})` : between,
    detail: [runs, activity, !isRepeated && note, seconds >= 1 && duration(seconds).replace(/\.\d/, "")].filter(Boolean).join(" · "),
    share: (steps_done + (expected ? Math.min(done / expected, 1) : 0)) / steps,
  };
}

/** A live region reads out every write, even of the same text. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const cancel = (job) => ask(url`/jobs/${job.id}/cancel`, { method: "POST" });

/** Whether the user confirmed, and the job is gone. */
export async function remove(job) {
  const agreed = await confirmed({
    title: "Delete this job?",
    text: `'${job.name}' of ${when(job.submitted)} goes for good, with its result, report, surrogates and uploaded files.`,
    yes: "Delete",
    no: "Keep it",
    danger: true,
  });
  if (!agreed) return false;
  await ask(url`/jobs/${job.id}`, { method: "DELETE" });
  localStorage.removeItem(`fit of ${job.id}`);
  return true;
}
