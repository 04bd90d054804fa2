// The noise exposure report, by day or week, for the crew or one worker. It prints as it shows.

import { address, api } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { joined } from "../../lib/format.js";
import { addDays, dayName, now, wallTime, workingDay, zoneName } from "../../lib/time.js";
import { crewNames, nameOf } from "../../live/store.js";
import { session } from "../../session.js";
import { notice, pageHead } from "../../ui/blocks.js";
import { button, explain, linkButton, segments, select } from "../../ui/controls.js";
import { workerChoices } from "../../ui/fields.js";
import { dayReport, SCHEMES, weekReport } from "./tables.js";

const CREW = "crew:";
const DAYS_IN = { day: 1, week: 7 };

export async function exposurePage({ query }) {
  const choice = {
    per: query.get("per") === "week" ? "week" : "day",
    day: Date.parse(query.get("day")) ? query.get("day") : workingDay(now()),
    who: session.me.worker ?? query.get("who") ?? "",
  };
  const [sheet, downloads] = [h("section.panel.sheet"), h("div.actions")];
  const date = h("input", {
    type: "date",
    "aria-label": "Day",
    onchange: () => date.value && load({ day: date.value }),
  });
  let newest;

  async function load(changes) {
    Object.assign(choice, changes);
    date.value = choice.day;
    // A reload or a bookmark gives the same report.
    if (changes) history.replaceState(null, "", `#/exposure?${new URLSearchParams(choice)}`);
    const asked = (newest = queryFor(choice));
    const content = await api.get("/exposure", asked).then(
      (report) => sheetOf(report, choice),
      (error) => notice("critical", explain(error)),
    );
    if (asked !== newest) return;
    fill(sheet, content);
    const csv = (label, per) =>
      linkButton(label, address("/exposure", { ...asked, per, format: "csv" }), {
        symbol: "download",
        download: true,
      });
    fill(
      downloads,
      choice.per === "day"
        ? csv("CSV", "day")
        : [csv("CSV of days", "day"), csv("CSV of the week", "week")],
    );
  }

  const step = (label, symbol, sign) =>
    button(label, () => load({ day: addDays(choice.day, sign * DAYS_IN[choice.per]) }), {
      symbol,
      bare: true,
    });
  const whose = [
    ["", "Everyone"],
    ...crewNames().map((name) => [CREW + name, `Crew: ${name}`]),
    ...workerChoices(),
  ];
  const controls = h(
    "div.actions.screen-only",
    segments(
      "Period",
      [
        ["day", "Day"],
        ["week", "Week"],
      ],
      choice.per,
      (per) => load({ per }),
    ),
    h("div.actions", step("Earlier", "back", -1), date, step("Later", "next", 1)),
    !session.me.worker &&
      select(whose, choice.who, {
        "aria-label": "Whose",
        onchange: ({ target }) => load({ who: target.value }),
      }),
  );
  await load();
  return [
    pageHead(
      "Noise exposure",
      null,
      downloads,
      button("Print", () => print(), { symbol: "print", kind: "primary" }),
    ),
    controls,
    sheet,
  ];
}

function queryFor({ per, day, who }) {
  const sinceMonday = (new Date(day).getUTCDay() + 6) % 7;
  const start = per === "week" ? addDays(day, -sinceMonday) : day;
  const whose = who.startsWith(CREW) ? { crew: who.slice(CREW.length) } : { worker: who };
  return { start, end: addDays(start, DAYS_IN[per] - 1), ...whose };
}

function sheetOf(report, { per, who }) {
  const long = { dateStyle: "long" };
  const title =
    per === "day"
      ? dayName(report.start)
      : `${dayName(report.start, long)} to ${dayName(report.end, long)}`;
  const whose = who.startsWith(CREW)
    ? `Crew: ${who.slice(CREW.length)}`
    : who
      ? nameOf(who)
      : "Everyone";
  const made = `As of ${wallTime(now()).slice(0, 16).replace("T", " ")} (${zoneName()})`;
  const isOneWorker = who !== "" && !who.startsWith(CREW);
  return [
    h(
      "div",
      h("h2", title),
      h("p.muted", joined(report.site, whose, `${SCHEMES[report.scheme]} dose`, made)),
    ),
    per === "day" ? dayReport(report) : weekReport(report, isOneWorker),
    h(
      "p.hint",
      "TWA and LEX are eight-hour levels in dBA. Doses are without hearing protection " +
        "unless marked. Unmeasured working time adds no dose and is not known to be quiet, so " +
        "the true dose may be higher. Task levels are declared, not measured. " +
        "ppgmon is a safety aid, not a certified dosimeter.",
    ),
    h(
      "div.signatures.print-only",
      ["Reviewed by", "Date", "Action taken"].map((label) => h("p", label)),
    ),
  ];
}
