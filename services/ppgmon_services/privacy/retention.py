"""Retention of the records that no other part prunes."""

from typing import TYPE_CHECKING

from ppgmon_services.monitor.part import Part
from ppgmon_services.privacy.leftovers import former_history
from ppgmon_services.storage.history.store import TABLES
from ppgmon_services.times import DAY_S

if TYPE_CHECKING:
    from ppgmon_services.service import Service


class Retention(Part):
    name = "retention"

    def __init__(self, service: "Service") -> None:
        self._service = service

    def prune(self, now_s: float) -> None:
        service, keep = self._service, self._service.settings.retention
        # Shifts and breaks say which hours a noise record covers, so they last as long.
        with service.database.transaction() as connection:
            for table in ("shifts", "breaks"):
                sql = f"DELETE FROM {table} WHERE end_s < ?"
                if connection.execute(sql, (now_s - keep.noise_days * DAY_S,)).rowcount:
                    service.shifts.load()
        with former_history(service) as stores:
            for store in stores:
                for table in TABLES:
                    store.delete(None, table, 0, round((now_s - keep.history_days * DAY_S) * 1000))
