// All jobs, newest first, and the choice of two to compare.

import { url } from "../lib/api.js";
import { fill, h, messages } from "../lib/dom.js";
import { setText } from "./parts.js";
import { jobTable } from "./rows.js";

export function show(container, { a, signal }) {
  const said = messages();
  const chosen = new Set(a ? [a] : []);
  const hint = h("span", { id: "compare-hint", class: "quiet end", role: "status" });
  const compare = h("button", { class: "primary", "aria-describedby": hint.id }, "Compare");
  // The rows are newest first, and a comparison reads from the older job to the newer.
  let order = [];
  compare.onclick = () => {
    const [newer, older] = order.filter((id) => chosen.has(id));
    if (chosen.size === 2) location.assign(url`#/compare/${older}/${newer}`);
  };

  function advise() {
    const advice = ["Tick two jobs to compare them.", "Tick one more job.", "Two jobs are ticked."];
    setText(hint, advice[chosen.size] ?? "Tick only two jobs.");
    compare.ariaDisabled = String(chosen.size !== 2);
  }

  const choice = {
    has: (id) => chosen.has(id),
    set(id, isChosen) {
      chosen[isChosen ? "add" : "delete"](id);
      advise();
    },
    keep(listed) {
      order = [...listed];
      for (const id of chosen) if (!listed.has(id)) chosen.delete(id);
      advise();
    },
  };
  advise();
  fill(container, h("div", { class: "row heading" }, h("h1", "Jobs"), hint, compare), said, jobTable({ limit: 25, choice, said, signal }));
}
