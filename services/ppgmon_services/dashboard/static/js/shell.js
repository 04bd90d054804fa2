// The frame around every page: navigation, the clock, sound, the account and the lost-link banner.

import { api } from "./lib/api.js";
import { h, redraw, setAttribute, setText } from "./lib/dom.js";
import { fromName } from "./lib/format.js";
import { icon } from "./lib/icons.js";
import { clockTime, exactTime, now, zoneName } from "./lib/time.js";
import { sound } from "./live/sound.js";
import { activeAlerts, live, onLive } from "./live/store.js";
import { permittedRoutes } from "./router.js";
import { session, setCaller, signOut } from "./session.js";
import { facts } from "./ui/blocks.js";
import { button, toast } from "./ui/controls.js";
import { formDialog, openDialog } from "./ui/dialog.js";
import { passwordField } from "./ui/fields.js";

export function shell() {
  const count = h("span.count");
  const links = new Map(permittedRoutes().filter((route) => route.symbol).map(
    (route) => [route.name, navLink(route, route.name === "alerts" && count)],
  ));
  const clock = h("span.clock", { title: `Time at the site (${zoneName()})` });
  const speaker = h("span");
  const banner = h("div.offline", { role: "alert" });
  const main = h("main.stack", { tabindex: -1 });
  const topbar = h(
    "div.topbar",
    h("div.brand", h("img", { src: "static/logo.svg", alt: "", width: 32 }), h("span", session.site.name)),
    h("nav.nav", { "aria-label": "Main" }, [...links.values()]),
    clock,
    speaker,
    button("Account", showAccount, { symbol: "person", kind: "quiet", bare: true }),
  );
  let pageName = "";

  function paint() {
    const unanswered = activeAlerts().filter((alert) => !alert.acknowledged);
    setText(count, String(unanswered.length));
    setAttribute(count, "hidden", !unanswered.length);
    setAttribute(count, "data-tone", unanswered[0]?.severity);
    setText(clock, clockTime(now()));
    setAttribute(document.body, "data-offline", live.lostAtS !== null);
    redraw(banner, live.lostAtS, lostLink);
    redraw(speaker, sound.state, soundButton);
    const lead = live.lostAtS ? "NO CONNECTION · " : unanswered.length ? `(${unanswered.length}) ` : "";
    const title = `${lead}${pageName}${session.site.name}`;
    if (document.title !== title) document.title = title;
  }

  function showRoute({ name, within = name, label }) {
    pageName = `${label} · `;
    for (const [own, link] of links) setAttribute(link, "aria-current", own === within ? "page" : null);
  }

  paint();
  onLive("paint", paint);
  return { element: [h("header.top", topbar, banner), main], main, showRoute };
}

function navLink({ name, label, symbol }, extra) {
  const own = name === "crew" && session.me.worker;
  return h("a", { href: `#/${name}` }, icon(own ? "heart" : symbol), own ? "My day" : label, extra);
}

function lostLink(lostAtS) {
  if (lostAtS === null) return null;
  const text = `Nothing here is newer than ${exactTime(lostAtS)}, and new alerts will not show. `;
  return [icon("offline"), h("p", h("strong", "No connection to the box"), text, "Trying again…")];
}

function soundButton(state) {
  if (state === "locked") return button("Enable sound", sound.toggle, { symbol: "silent", kind: "attention" });
  const [label, symbol] = state === "on" ? ["Turn sound off", "sound"] : ["Turn sound on", "silent"];
  return button(label, sound.toggle, { symbol, kind: "quiet", bare: true });
}

function showAccount() {
  const { name, role } = session.me;
  openDialog(
    "Account",
    facts([
      ["Signed in as", name],
      ["Role", fromName(role)],
      ["Times are shown in", zoneName()],
      ["Version", `ppgmon ${session.site.version}`],
    ]),
    h("p.hint", "ppgmon is a safety aid, not a medical device."),
    h("div.actions", button("Sign out", signOut, { kind: "primary" }), button("Change password", changePassword)),
  );
}

function changePassword() {
  const current = { type: "password", required: true, autocomplete: "current-password" };
  formDialog("Change password", {
    fields: [{ name: "current_password", label: "Current password", ...current }, passwordField("New password")],
    async onSubmit(values) {
      // The change ends the old session, which is no reason to leave the page.
      live.renewing = true;
      try {
        setCaller(await api.put("/me/password", values));
      } finally {
        live.renewing = false;
      }
      toast("Password changed. Your other devices are signed out.");
    },
  });
}
