"""The two noise rules: the day's dose, and a level that is dangerous at once."""

import math
from dataclasses import replace

from ppgmon.alerts import lifecycle
from ppgmon.alerts.evidence import Run
from ppgmon.alerts.rules import (
    DOSE_WARNING_ACTION,
    DOSE_WARNING_TITLE,
    RANK,
    Rule,
    Severity,
    Verdict,
)
from ppgmon.exposure.days import WorkingDays
from ppgmon.exposure.merge import TASK, Heard
from ppgmon_services.safety.alerts import AlertBook, draft
from ppgmon_services.safety.day import Day
from ppgmon_services.safety.rulebook import RuleBook
from ppgmon_services.safety.watch import run_of

DOSE, LEVEL = "noise_dose", "noise_level"


class DoseAlerts:
    """One alert a worker and day. It grows from warning to critical, and ends with the day."""

    def __init__(self, days: WorkingDays, rules: RuleBook, alerts: AlertBook) -> None:
        self._days = days
        self._rules = rules
        self._alerts = alerts

    def judge(self, day: Day, dose_percent: float, since_s: int, quiet: bool, now_s: float) -> None:
        """``since_s`` is the earliest time at which the day's levels have changed."""
        rule = self._rules.rule(day.worker_id, DOSE, now_s)
        reached = self._limit_reached(rule, dose_percent) if rule.enabled else None
        alert = self._alerts.open(day.worker_id, DOSE)
        if alert and alert.key_s < day.start_s:
            self._alerts.apply(lifecycle.clear(alert, min(self._end_s(alert.key_s), day.start_s)))
        if alert is None or alert.key_s != day.start_s:
            alert_id = lifecycle.alert_id(day.worker_id, DOSE, day.start_s)
            alert = self._alerts.find(alert_id) if reached else None
        if (
            alert
            and alert.active
            and (not reached or RANK[reached.severity] < RANK[alert.severity])
        ):
            corrected = replace(alert, detail="Corrected data or limits put the dose lower.")
            alert = self._alerts.apply(lifecycle.clear(corrected, max(now_s, alert.raised_s)))
        if reached is None:
            return

        over = now_s >= day.end_s
        held = alert or replace(draft(day.worker_id, reached, day.start_s), quiet=quiet)
        if not over and not held.active:
            held = replace(lifecycle.reopen(held), detail="")
        same_limit = (held.severity, held.threshold) == (reached.severity, reached.threshold)
        is_news = held.announced is None or not same_limit
        if alert is held and same_limit and since_s >= held.raised_s and held.quiet <= quiet:
            return
        assert reached.threshold is not None
        scheme = self._rules.scheme
        revised = replace(
            held,
            severity=reached.severity,
            title=reached.title,
            action=reached.action,
            threshold=reached.threshold,
            raised_s=day.reached_s(scheme.name, scheme.trips_at_percent(reached.threshold)),
            cleared_s=day.end_s if over else None,
            quiet=quiet if is_news and not same_limit else held.quiet and quiet,
        )
        if revised != alert:
            self._alerts.apply(self._alerts.announce(revised) if is_news else (revised, []))

    def tick(self, now_s: float) -> None:
        for alert in self._alerts.all_open():
            if alert.rule == DOSE and now_s >= (end_s := self._end_s(alert.key_s)):
                self._alerts.apply(lifecycle.clear(alert, end_s))

    def _end_s(self, day_start_s: float) -> int:
        return self._days.end_s(self._days.day_of(day_start_s))

    def _limit_reached(self, rule: Rule, dose_percent: float) -> Rule | None:
        """The rule as it reads for the highest limit that the dose has reached."""
        assert rule.threshold is not None and rule.warning_threshold is not None
        trips_at = self._rules.scheme.trips_at_percent
        if dose_percent >= trips_at(rule.threshold):
            return rule
        if dose_percent < trips_at(rule.warning_threshold):
            return None
        severity: Severity = "warning" if rule.severity == "critical" else "advisory"
        return replace(
            rule,
            severity=severity,
            threshold=rule.warning_threshold,
            title=DOSE_WARNING_TITLE,
            action=DOSE_WARNING_ACTION,
        )


def level_runs(rule: Rule, block_s: int, heard: Heard, seconds: slice) -> list[Run]:
    """Verdicts on measured seconds. A declared task is an average, and gives none."""
    assert rule.peak_dbc is not None
    runs = []
    columns = heard.levels_dba, heard.measured_s, heard.peaks_dbc, heard.sources
    rows = zip(*(column[seconds].tolist() for column in columns), strict=True)
    for time_s, (level_dba, measured_s, peak_dbc, source) in enumerate(
        rows, block_s + seconds.start
    ):
        if peak_dbc >= rule.peak_dbc:
            # One bang is enough, whatever duration the steady level is allowed.
            runs.append(Run(time_s, time_s + int(max(rule.duration_s, 1)), Verdict.BREACH))
        if measured_s and source != TASK:
            # Spread over the whole second, a part of one can only grow as the rest arrives.
            if measured_s < 1:
                level_dba += 10 * math.log10(measured_s)
            runs.append(run_of(time_s, time_s + 1, rule.verdict(round(level_dba, 3)), level_dba))
        elif peak_dbc < rule.peak_dbc:
            runs.append(Run(time_s, time_s + 1, Verdict.CLEAR))
    return runs
