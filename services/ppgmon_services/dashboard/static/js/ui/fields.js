// Form fields that several pages share.

import { workersByName } from "../live/store.js";

const MIN_PASSWORD_LENGTH = 10;

export function passwordField(label = "Password", required = true) {
  const hint = `At least ${MIN_PASSWORD_LENGTH} characters.${required ? "" : " Leave it empty to keep the old one."}`;
  const input = { type: "password", minlength: MIN_PASSWORD_LENGTH, autocomplete: "new-password" };
  return { name: "password", label, hint, required, ...input };
}

export function nameField(value, hint) {
  return { name: "name", label: "Name", value, hint, required: true, maxlength: 200 };
}

export const workerChoices = () => workersByName().map(({ id, name }) => [id, name]);
