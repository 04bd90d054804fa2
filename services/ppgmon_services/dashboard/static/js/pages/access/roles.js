// The roles in words, and the fields that choose one.

import { sentence } from "../../lib/format.js";
import { nameOf } from "../../live/store.js";
import { twoLines } from "../../ui/blocks.js";
import { workerChoices } from "../../ui/fields.js";

const ROLES = {
  admin: "everything, with accounts and erasure",
  supervisor: "sees all readings and runs the day",
  lead: "status, action and dose; no health readings",
  worker: "their own data only",
  device: "can only send readings",
};

export const roleCell = ({ role, worker }) =>
  twoLines(sentence(role), worker ? `Only ${nameOf(worker)}` : sentence(ROLES[role]));

export function roleFields({ role, worker }, { withDevice = false } = {}) {
  const roles = Object.entries(ROLES).filter(([name]) => withDevice || name !== "device");
  return [
    {
      name: "role",
      label: "Role",
      value: role,
      choices: roles.map(([name, text]) => [name, `${sentence(name)}: ${text}`]),
    },
    {
      name: "worker",
      label: "Whose data",
      hint: `For the worker role${withDevice ? ", or a device that serves one worker" : " only"}.`,
      value: worker,
      choices: [["", "Not tied to a worker"], ...workerChoices()],
    },
  ];
}
