// For admins: accounts, API tokens and the audit log.

import { pageHead, tabs } from "../../ui/blocks.js";
import { accountsPanel } from "./accounts.js";
import { auditPanel } from "./audit.js";
import { tokensPanel } from "./tokens.js";

const SECTIONS = [
  ["accounts", "Accounts", accountsPanel],
  ["tokens", "Tokens", tokensPanel],
  ["audit", "Audit log", auditPanel],
];

export async function accessPage(visit) {
  const [current, , show] = SECTIONS.find(([name]) => name === visit.steps[0]) ?? SECTIONS[0];
  const links = SECTIONS.map(([name, label]) => [`#/access/${name}`, label]);
  return [pageHead("Access"), tabs("Sections", links, `#/access/${current}`), await show(visit)];
}
