// Requests to the service: its token, its refusals, and what to say when nothing comes back.

import { fileSize } from "./dom.js";

const BUSY_MS = 500;
const AWAY_MS = 2000;
const byId = (id) => document.getElementById(id);
let signingIn, knownLimits, nextCheck;

/** A path with its values escaped: url`/jobs/${id}`. */
export const url = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/**
 * The answer's JSON, or its "text" or "blob" if `as` says so. `json` or `body` makes it a POST.
 * A refusal throws an Error with the Problem's fields and `status`, which is 0 if nothing came back.
 * A request that lacks the token waits for the user to sign in, and is then sent again.
 */
export async function ask(path, { json, body, method, signal, as = "json" } = {}) {
  const headers = {};
  if (json !== undefined) {
    headers["Content-Type"] = "application/json";
    body = new Blob([JSON.stringify(json)]);
  }
  method ??= body ? "POST" : "GET";
  if (body) await refuseIfLarge(sizeOf(body));
  for (;;) {
    const token = sessionStorage.getItem("token");
    // A header cannot hold other characters, and no token has any.
    if (token) headers.Authorization = `Bearer ${token.replace(/[^!-~]/g, "?")}`;
    let answer, content;
    try {
      answer = await fetch(path, { method, headers, body, signal });
      content = await answer.blob();
    } catch (error) {
      signal?.throwIfAborted();
      if (await isCutOffForItsToken(headers)) {
        await signIn(token);
        continue;
      }
      throw await silence(body, error);
    }
    byId("offline").hidden = true;
    if (answer.status === 401) await signIn(token);
    else return read(answer, content, as, token);
  }
}

async function read(answer, content, as, token) {
  if (answer.ok && token) sessionStorage.setItem("accepted", token);
  if (answer.ok && as === "blob") return content;
  const text = await content.text();
  if (answer.ok) return as === "text" ? text : JSON.parse(text || "null");
  const { status } = answer;
  const isOurs = answer.headers.get("Content-Type") === "application/json";
  const problem = isOurs ? JSON.parse(text) : {};
  const detail = problem.detail ?? `the service, or a proxy before it, answered ${status} ${answer.statusText}.`;
  throw Object.assign(new Error(detail), problem, { status });
}

// A refusal that comes while the body is still being sent may reach the page as a broken connection.
async function isCutOffForItsToken(headers) {
  const answer = await fetch("/limits", { headers }).catch(() => null);
  return answer?.status === 401;
}

async function silence(body, cause) {
  const isUp = await checkHealth();
  const size = body ? ` of ${fileSize(sizeOf(body))}` : "";
  const detail = isUp
    ? `the service is up, but this request${size} was cut off on the way. Try again, or send less.`
    : "the service does not answer. Try again when it is back.";
  return Object.assign(new Error(detail, { cause }), { status: 0 });
}

/** Whether the service answers. While it does not, a notice says so, and this goes on asking. */
async function checkHealth() {
  const isUp = await fetch("/health").then((answer) => answer.ok, () => false);
  byId("offline").hidden = isUp;
  clearTimeout(nextCheck);
  if (!isUp) nextCheck = setTimeout(checkHealth, AWAY_MS);
  return isUp;
}

function sizeOf(body) {
  const parts = body instanceof FormData ? [...body.values()] : [body];
  return parts.reduce((sum, part) => sum + (part.size ?? part.length), 0);
}

/** The operator's limits, as /limits gives them. */
export async function limits() {
  return (knownLimits ??= await ask("/limits"));
}

/** Throw if a request of so many bytes would be refused. */
export async function refuseIfLarge(bytes, what = "this request") {
  const tooLarge = async () => bytes > (await limits()).max_body_mb * 1e6;
  if (!(await tooLarge())) return;
  // The operator may have raised the limit since it was read.
  knownLimits = undefined;
  if (!(await tooLarge())) return;
  const detail =
    `${what} has ${fileSize(bytes)}, and the service takes ${knownLimits.max_body_mb} MB at most. ` +
    "Send less, or start the service with a larger --max-body-mb.";
  throw Object.assign(new Error(detail), { status: 413 });
}

function signIn(refused) {
  // Another request may have had the user sign in since this one left.
  if (refused !== sessionStorage.getItem("token")) return undefined;
  return (signingIn ??= new Promise((resolve) => {
    const [form, before] = [byId("sign-in"), document.activeElement];
    const expired = "The service no longer takes the token you gave. Enter the new one; nothing you typed is lost.";
    const fault = refused === sessionStorage.getItem("accepted") ? expired : "That is not the token.";
    byId("token-fault").textContent = refused ? fault : "";
    form.hidden = false;
    byId("token").focus();
    byId("token").select();
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", byId("token").value.trim());
      form.hidden = true;
      signingIn = undefined;
      before?.focus();
      resolve();
    };
  }));
}

export const isActive = (job) => job.status === "queued" || job.status === "running";

/**
 * Call `look` until the signal aborts, pausing for the milliseconds that it returns; stop if it
 * returns none. It goes on while the service is away, and throws any other error.
 */
export async function poll(look, signal) {
  while (!signal?.aborted) {
    const pause = await look().catch((error) => {
      if (error.status === 0 || error.status >= 502) return AWAY_MS;
      throw error;
    });
    if (!pause) return;
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
  signal.throwIfAborted();
}

/** Tell `onchange` the job's state twice a second, and return the job when it has ended. */
export async function follow(id, onchange, signal) {
  let job;
  await poll(async () => {
    job = await ask(url`/jobs/${id}`, { signal });
    await onchange?.(job);
    return isActive(job) && BUSY_MS;
  }, signal);
  return job;
}
