// People who sign in.

import { api, path } from "../../lib/api.js";
import { when } from "../../lib/time.js";
import { session } from "../../session.js";
import { panel, table, twoLines } from "../../ui/blocks.js";
import { button, toast } from "../../ui/controls.js";
import { confirmDialog, formDialog } from "../../ui/dialog.js";
import { passwordField } from "../../ui/fields.js";
import { listing } from "../../ui/listing.js";
import { roleCell, roleFields } from "./roles.js";

export async function accountsPanel() {
  const buttons = (account) => [
    button("Edit", () => edit(account, list.reload), { about: account.username }),
    button("Remove", () => remove(account, list.reload), { about: account.username }),
  ];
  const columns = [
    {
      label: "User name",
      cell: ({ username }) => twoLines(username, username === session.me.name && "You"),
    },
    { label: "Role", cell: roleCell },
    { label: "Created", cell: ({ created }) => when(created) },
    { label: "Actions", kind: "actions", cell: buttons },
  ];
  const list = await listing(
    () => api.get("/accounts"),
    ({ accounts }) => table(columns, accounts, "No accounts yet."),
  );
  const actions = button("Add account", () => addAccount(list.reload, "lead"), {
    symbol: "plus",
    kind: "primary",
  });
  return panel(
    "Accounts",
    { note: "Give each person their own, with the least role that does their job.", actions },
    list,
  );
}

export function addAccount(onAdded, role) {
  const username = {
    name: "username",
    label: "User name",
    hint: "Letters and digits with no spaces, or an e-mail address.",
    ...{ required: true, pattern: "[A-Za-z0-9][A-Za-z0-9_.@\\-]{0,63}", autocapitalize: "none" },
  };
  formDialog("Create an account", {
    fields: [username, passwordField(), ...roleFields({ role })],
    submit: "Create account",
    async onSubmit(values) {
      await api.post("/accounts", values);
      toast(`${values.username} can now sign in.`);
      await onAdded();
    },
  });
}

function edit(account, reload) {
  formDialog(`Edit ${account.username}`, {
    intro: "Saving signs this account out everywhere.",
    fields: [...roleFields(account), passwordField("New password", false)],
    onSubmit: (values) => api.patch(path`/accounts/${account.username}`, values).then(reload),
  });
}

function remove({ username }, reload) {
  const consequence = "They are signed out at once, and cannot sign in again.";
  confirmDialog(`Remove ${username}?`, consequence, "Remove", () =>
    api.delete(path`/accounts/${username}`).then(reload),
  );
}
