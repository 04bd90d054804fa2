// Who saw or changed what.

import { api } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { fromName, joined } from "../../lib/format.js";
import { when } from "../../lib/time.js";
import { nameOf } from "../../live/store.js";
import { badge, panel, table, twoLines } from "../../ui/blocks.js";
import { button, select, showFailure } from "../../ui/controls.js";
import { workerChoices } from "../../ui/fields.js";

const PAGE = 50;
const COLUMNS = [
  { label: "Who", cell: ({ actor, role, address }) => twoLines(actor, joined(role, address)) },
  { label: "When", cell: ({ time }) => when(time) },
  {
    label: "Did",
    cell: ({ kind }) => (kind === "refused" ? badge("warning", "Refused") : fromName(kind)),
  },
  {
    label: "What",
    cell: ({ action, detail }) => [h("code", action), detail && h("div.muted", detail)],
  },
  { label: "About", cell: ({ worker, subject }) => joined(worker && nameOf(worker), subject) },
];

export async function auditPanel(visit) {
  const query = { worker: visit.query.get("worker"), actor: "", limit: PAGE };
  const [rows, more] = [h("div"), h("div.actions")];

  async function load(earlier = [], before = null) {
    const page = await api.get("/audit", { ...query, before });
    const entries = [...earlier, ...page.entries];
    fill(rows, table(COLUMNS, entries, "Nothing matches."));
    fill(more, page.next_before && button("Show older", () => load(entries, page.next_before)));
  }

  const narrowing = (name, label) => ({
    "aria-label": label,
    onchange({ target }) {
      query[name] = target.value.trim();
      load().catch(showFailure);
    },
  });
  const actions = [
    h("input", { type: "search", placeholder: "User name", ...narrowing("actor", "User name") }),
    select([["", "About anyone"], ...workerChoices()], query.worker, narrowing("worker", "About")),
  ];
  await load();
  return panel(
    "Audit log",
    { note: "Who saw or changed what. A repeated look is logged once an hour.", actions },
    rows,
    more,
  );
}
