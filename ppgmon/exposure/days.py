"""Working days: local calendar days that begin at the site's chosen hour."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo

DAY = timedelta(days=1)


@dataclass(frozen=True, slots=True)
class WorkingDays:
    """A day is named by the date on which it begins; across a clock change it has 23 or 25 h."""

    zone: tzinfo = UTC
    start_hour: int = 0

    def start_s(self, day: date) -> int:
        # An hour that comes twice counts the first time; a skipped one, when the clocks jump.
        return round(datetime.combine(day, time(self.start_hour), self.zone).timestamp())

    def end_s(self, day: date) -> int:
        return self.start_s(day + DAY)

    def day_of(self, time_s: float) -> date:
        day = datetime.fromtimestamp(time_s, self.zone).date()
        return day if time_s >= self.start_s(day) else day - DAY


def week_of(day: date) -> list[date]:
    """Monday to Sunday."""
    return [day + (weekday - day.weekday()) * DAY for weekday in range(7)]
