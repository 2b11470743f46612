// The router. A view is a module whose show(container, params) may return a function that tidies up.

import { complaint, h } from "./lib/dom.js";

const ROUTES = {
  "/": "jobs/start",
  "/table": "table/table",
  "/table/job/:job": "table/table",
  "/study": "form/study",
  "/study/example/:example": "form/study",
  "/study/job/:job": "form/study",
  "/jobs": "jobs/list",
  "/jobs/:id": "jobs/job",
  "/jobs/:id/explore/:step": "table/explore",
  "/compare/:a": "jobs/list",
  "/compare/:a/:b": "jobs/compare",
};

const main = document.getElementById("view");
const stylesheets = new Map();
let visit;

function route(path) {
  for (const [template, view] of Object.entries(ROUTES)) {
    const found = new RegExp(`^${template.replace(/:(\w+)/g, "(?<$1>[^/]+)")}$`).exec(path);
    if (found) {
      const parts = Object.entries(found.groups ?? {});
      return [view, Object.fromEntries(parts.map(([name, text]) => [name, decodeURIComponent(text)]))];
    }
  }
  throw new Error("There is nothing at this address.");
}

function stylesheet(folder) {
  if (!stylesheets.has(folder)) {
    const link = h("link", { rel: "stylesheet", href: `/static/${folder}/${folder}.css` });
    stylesheets.set(folder, new Promise((done) => (link.onload = link.onerror = done)));
    document.head.append(link);
  }
  return stylesheets.get(folder);
}

async function load(view) {
  try {
    const [module] = await Promise.all([import(`./${view}.js`), stylesheet(view.split("/")[0])]);
    return module;
  } catch (cause) {
    throw new Error("This part of the page could not be loaded. Reload when the service is back.", { cause });
  }
}

async function navigate() {
  const isFirst = !visit;
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const path = location.hash.slice(1) || "/";
  for (const link of document.querySelectorAll("#top nav a")) {
    link.ariaCurrent = path.replace(/^\/compare/, "/jobs").startsWith(link.hash.slice(1)) ? "page" : null;
  }
  // Each visit has its own container, so that a late answer cannot write into the next view.
  const container = h("div");
  main.replaceChildren(container);
  scrollTo(0, 0);
  if (!isFirst) main.focus({ preventScroll: true });
  try {
    const [view, params] = route(path);
    const { show } = await load(view);
    if (signal.aborted) return;
    container.className = `view-${view.split("/")[1]}`;
    const tidy = await show(container, { ...params, signal });
    if (signal.aborted) return tidy?.();
    signal.addEventListener("abort", () => tidy?.());
  } catch (error) {
    if (signal.aborted) return;
    container.replaceChildren(
      h("h1", "This cannot be shown"),
      complaint(error),
      h("p", h("a", { href: "#/" }, "Go to the start page")),
    );
  }
  const heading = container.querySelector("h1")?.textContent;
  document.title = heading ? `${heading} · uq-service` : "uq-service";
}

document.getElementById("skip").onclick = () => main.focus();
// A file dropped beside its zone would otherwise replace the page, and all that was typed.
for (const kind of ["dragover", "drop"]) {
  addEventListener(kind, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
addEventListener("hashchange", navigate);
navigate();
