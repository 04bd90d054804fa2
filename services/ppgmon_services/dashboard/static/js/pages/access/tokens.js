// API tokens, for programs and gateways.

import { api, path } from "../../lib/api.js";
import { when } from "../../lib/time.js";
import { panel, table, twoLines } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { confirmDialog, formDialog } from "../../ui/dialog.js";
import { nameField } from "../../ui/fields.js";
import { listing } from "../../ui/listing.js";
import { showSecret } from "../../ui/secret.js";
import { roleCell, roleFields } from "./roles.js";

export async function tokensPanel() {
  const columns = [
    { label: "Name", cell: ({ name }) => twoLines(name) },
    { label: "Role", cell: roleCell },
    { label: "Created", cell: ({ created }) => when(created) },
    { label: "Last used", cell: ({ last_used }) => (last_used ? when(last_used) : "Never") },
    {
      label: "Actions",
      kind: "actions",
      cell: (token) => button("Revoke", () => revoke(token, list.reload), { about: token.name }),
    },
  ];
  const list = await listing(
    () => api.get("/tokens"),
    ({ tokens }) => table(columns, tokens, "No tokens yet."),
  );
  const actions = button("Make token", () => make(list.reload), {
    symbol: "plus",
    kind: "primary",
  });
  return panel("API tokens", { note: "For gateways, scripts and other systems.", actions }, list);
}

function make(reload) {
  formDialog("Make a token", {
    fields: [
      nameField("", "What will use it."),
      ...roleFields({ role: "device" }, { withDevice: true }),
    ],
    submit: "Make token",
    async onSubmit(values) {
      const { token } = await api.post("/tokens", values);
      showSecret("New token", "Copy the token now.", token);
      await reload();
    },
  });
}

function revoke({ id, name }, reload) {
  const consequence = "Whatever uses it is cut off at once, with anyone who signed in with it.";
  confirmDialog(`Revoke ${name}?`, consequence, "Revoke", () =>
    api.delete(path`/tokens/${id}`).then(reload),
  );
}
