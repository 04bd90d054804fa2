// A worker's export and erasure.

import { address, api, ApiError, path } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { may } from "../../session.js";
import { notice, panel } from "../../ui/blocks.js";
import { button, linkButton } from "../../ui/controls.js";
import { formDialog, openDialog } from "../../ui/dialog.js";

export function privacyPanel(worker) {
  const download = linkButton("Export all data", address(path`/workers/${worker.id}/export`), {
    symbol: "download",
    download: true,
  });
  if (!may("admin"))
    return panel("Your data", {
      note: "Everything held about you, as a zip file. An admin can erase it.",
      actions: download,
    });
  const actions = [
    linkButton("Who has looked", `#/access/audit?worker=${worker.id}`),
    download,
    button("Erase worker", () => erase(worker), { kind: "danger" }),
  ];
  return panel("Their data", {
    note: "A worker may ask for a copy of what is held about them, or to have it erased.",
    actions,
  });
}

function erase({ id, name }) {
  formDialog(`Erase ${name}?`, {
    intro: notice(
      "critical",
      "Their readings, alerts and accounts are deleted for good. You will be told what had to be kept, and why.",
    ),
    fields: [
      {
        name: "typed",
        label: `To confirm, type their id: ${id}`,
        required: true,
        autocapitalize: "none",
      },
    ],
    submit: "Erase for good",
    kind: "danger",
    async onSubmit({ typed }) {
      if (typed !== id) throw new ApiError("That is not their id. Nothing was erased.");
      const { complete, kept } = await api.delete(path`/workers/${id}`);
      const dialog = openDialog(
        complete ? "Erased" : "Erasure is under way",
        h("p", kept.length ? "What was kept, and why:" : "Nothing was kept."),
        h(
          "ul",
          kept.map((reason) => h("li", reason)),
        ),
        button("Done", () => dialog.close(), { kind: "primary" }),
      );
      dialog.addEventListener("close", () => location.assign("#/crew"));
    },
  });
}
