// The frame around every page: navigation, the clock, sound, the account and the lost-link banner.

import { api } from "./lib/api.js";
import { h, redraw, setAttribute, setText } from "./lib/dom.js";
import { fromName, joined } from "./lib/format.js";
import { icon } from "./lib/icons.js";
import { clockTime, exactTime, now, zoneName } from "./lib/time.js";
import { renewSession } from "./live/socket.js";
import { sound } from "./live/sound.js";
import { activeAlerts, live, onLive } from "./live/store.js";
import { permittedRoutes } from "./router.js";
import { session, signOut } from "./session.js";
import { subjectOf } from "./ui/alert.js";
import { facts } from "./ui/blocks.js";
import { button, toast } from "./ui/controls.js";
import { formDialog, openDialog } from "./ui/dialog.js";
import { passwordField } from "./ui/fields.js";

export function shell() {
  const count = h("span.count");
  const links = new Map(
    permittedRoutes()
      .filter((route) => route.symbol)
      .map((route) => [route.name, navLink(route, route.name === "alerts" && count)]),
  );
  const clock = h("span.clock", { title: `Time at the site (${zoneName()})` });
  const speaker = h("span");
  const banner = h("div.offline", { role: "alert" });
  const callout = h("div.callout");
  const main = h("main.stack", { tabindex: -1 });
  const topbar = h(
    "div.topbar",
    h(
      "div.brand",
      h("img", { src: "static/logo.svg", alt: "", width: 32 }),
      h("span", session.site.name),
    ),
    h("nav.nav", { "aria-label": "Main" }, [...links.values()]),
    clock,
    speaker,
    button("Account", showAccount, { symbol: "person", kind: "quiet", bare: true }),
  );
  let route = null;

  function paint() {
    const unanswered = activeAlerts().filter((alert) => !alert.acknowledged);
    setText(count, String(unanswered.length));
    setAttribute(count, "hidden", !unanswered.length);
    setAttribute(count, "data-tone", unanswered[0]?.severity);
    setText(clock, clockTime(now()));
    setAttribute(document.body, "data-offline", live.lostAtS !== null);
    redraw(banner, live.lostAtS, lostLink);
    const unseen = unseenEmergency(unanswered, route);
    redraw(callout, unseen && `${subjectOf(unseen)}: ${unseen.title}`, emergencyLink);
    redraw(speaker, sound.state, soundButton);
    const title = titlePrefix(unanswered.length) + joined(route?.label, session.site.name);
    if (document.title !== title) document.title = title;
  }

  function showRoute(shown) {
    route = shown;
    for (const [name, link] of links) {
      setAttribute(link, "aria-current", name === (route.within ?? route.name) ? "page" : null);
    }
    paint();
  }

  paint();
  onLive("paint", paint);
  const header = h("header.top", topbar, h("div.dock", callout, banner));
  return { element: [header, main], main, showRoute };
}

function navLink({ name, label, symbol }, extra) {
  const own = name === "crew" && session.me.worker;
  return h("a", { href: `#/${name}` }, icon(own ? "heart" : symbol), own ? "My day" : label, extra);
}

function titlePrefix(unansweredCount) {
  if (live.lostAtS !== null) return "NO CONNECTION · ";
  return unansweredCount ? `(${unansweredCount}) ` : "";
}

/** An unanswered critical alert that the present page does not show. */
function unseenEmergency(unanswered, route) {
  if (!route || route.name === "crew" || route.name === "alerts") return null;
  const watched = route.name === "worker" ? location.hash.split("/")[2] : undefined;
  return unanswered.find(
    ({ severity, worker, muted_until }) =>
      severity === "critical" && !muted_until && worker !== watched,
  );
}

function emergencyLink(text) {
  if (!text) return null;
  return h(
    "a.toast",
    { href: "#/alerts", "data-tone": "critical" },
    icon("critical"),
    h("span", text),
    icon("next"),
  );
}

function lostLink(lostAtS) {
  if (lostAtS === null) return null;
  const text = `Nothing here is newer than ${exactTime(lostAtS)}, and new alerts will not show. `;
  return [icon("offline"), h("p", h("strong", "No connection to the box"), text, "Trying again…")];
}

function soundButton(state) {
  if (state === "locked")
    return button("Enable sound", sound.toggle, { symbol: "silent", kind: "attention" });
  const [label, symbol] =
    state === "on" ? ["Turn sound off", "sound"] : ["Turn sound on", "silent"];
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
    h(
      "div.actions",
      button("Sign out", signOut, { kind: "primary" }),
      button("Change password", changePassword),
    ),
  );
}

function changePassword() {
  const current = { type: "password", required: true, autocomplete: "current-password" };
  formDialog("Change password", {
    fields: [
      { name: "current_password", label: "Current password", ...current },
      passwordField("New password"),
    ],
    async onSubmit(values) {
      await renewSession(() => api.put("/me/password", values));
      toast("Password changed. Your other devices are signed out.");
    },
  });
}
