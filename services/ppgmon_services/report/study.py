"""Reads a study: rows of measures, each with its subject and its condition or class."""

import math
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files import ReadOptions, Table, read_table
from ppgmon_services.report.features import Features, clip_features, file_features
from ppgmon_services.report.page import Progress

MAX_ROWS = 100_000
MAX_GROUPS = 20

_SUBJECT_NAMES = ("subject", "subject_id", "participant", "worker", "person", "id")
_GROUP_NAMES = ("condition", "label", "class", "group", "noise_dba")
_FILE_NAMES = ("file", "path", "recording", "filename")
# Numbers, but not measures.
_COUNTERS = re.compile(r"repeat|rep|trial|run|segment|session|index|id|no\.?|#|", re.I)
_BASELINE_NAMES = ("baseline", "quiet", "rest", "control")


@dataclass(frozen=True, slots=True)
class Choices:
    """What the user settled. ``flag`` is the option that names the group's column."""

    flag: str
    group: str | None = None
    subject: str | None = None
    groups: str | None = None
    measures: Sequence[str] = ()
    reading: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True, slots=True)
class Study:
    """NaN is a missing value. ``order`` lists the groups, the baseline first."""

    subjects: list[str]
    groups: list[str]
    order: list[str]
    measures: dict[str, Floats]
    notes: list[str]
    from_recordings: bool

    @property
    def levels(self) -> list[float] | None:
        """The groups as numbers, where each is one."""
        return _as_numbers(self.order)


@dataclass(frozen=True, slots=True)
class _Row:
    name: str
    subject: str
    group: str
    measure: Callable[[], Features]


_Found: TypeAlias = tuple[list[_Row], list[str], bool]


def read_study(paths: Sequence[Path], choices: Choices, progress: Progress) -> Study:
    """Read tables of values, lists of recordings, and labelled .npz files or folders of them."""
    rows: list[_Row] = []
    notes: list[str] = []
    from_recordings = False
    for path in paths:
        archived = path.is_dir() or path.suffix.lower() == ".npz"
        found, said, recorded = (_archives if archived else _table)(path, choices)
        rows, notes, from_recordings = rows + found, notes + said, from_recordings or recorded
    if not 0 < len(rows) <= MAX_ROWS:
        raise InputError(f"the study has {len(rows):,} rows: give 1 to {MAX_ROWS:,}")
    rows, order = _grouped(rows, choices)

    results = []
    for row in rows:
        try:
            results.append(row.measure())
        except InputError as error:
            raise InputError(f"{row.name}: {error}") from None
        progress(len(results) / len(rows))
    measures = _columns(results, choices.measures if from_recordings else ())
    usable = np.isfinite(list(measures.values())).sum(axis=0) > 0
    if not usable.all():
        names = [row.name for row, ok in zip(rows, usable, strict=True) if not ok]
        notes.append(f"Left out {len(names)} with no value: {_some(names)}.")
    rows = [row for row, ok in zip(rows, usable, strict=True) if ok]
    measures = {name: values[usable] for name, values in measures.items()}
    subjects, groups = [row.subject for row in rows], [row.group for row in rows]
    return Study(subjects, groups, order, measures, notes, from_recordings)


def _table(path: Path, choices: Choices) -> _Found:
    named = filter(None, (choices.group, choices.subject))
    table = read_table(path, expect=(*_SUBJECT_NAMES, *_GROUP_NAMES, *_FILE_NAMES, *named))
    group = _column(table, choices.group, _GROUP_NAMES)
    if group is None:
        raise InputError(f"name the column to group by with {choices.flag}: {_some(table.header)}")
    subject = _column(table, choices.subject, _SUBJECT_NAMES)
    notes = list(table.notes)
    if subject is None:
        notes.append("No column names the subject, so each row counts as another person.")
    file = _column(table, None, _FILE_NAMES)
    if file is None:
        measures = _table_values(table, choices, {group, subject}, notes)
    else:
        measures = _listed_files(table, file, path.parent, choices.reading)

    rows = []
    for line, cells, measure in zip(table.lines, table.rows, measures, strict=True):
        for index in (group, subject, file):
            if index is not None and not cells[index]:
                raise InputError(f"line {line} has no {table.header[index]}")
        name = f"line {line}" if file is None else cells[file]
        who = f"{path.name}:{line}" if subject is None else cells[subject]
        rows.append(_Row(name, who, cells[group], measure))
    return rows, notes, file is not None


def _table_values(
    table: Table, choices: Choices, taken: set[int | None], notes: list[str]
) -> list[Callable[[], Features]]:
    columns = {table.header[table.index(name)]: table.numbers(name) for name in choices.measures}
    for index, name in enumerate(() if columns else table.header):
        if index not in taken and not _COUNTERS.fullmatch(name):
            try:
                columns[name] = table.numbers(name)
            except InputError:
                # Digits in most cells mean a measure with a slip in it, which must not vanish.
                if 2 * sum(_is_numeric(row[index]) for row in table.rows) > len(table.rows):
                    raise
                notes.append(f"Ignored the column {name}, which holds text.")
    rows = range(len(table.rows))
    return [partial(dict, {name: values[i] for name, values in columns.items()}) for i in rows]


def _listed_files(
    table: Table, file: int, folder: Path, reading: ReadOptions
) -> list[Callable[[], Features]]:
    rate, column = _column(table, None, ("fs_hz", "fs")), _column(table, None, ("column",))
    rates = [math.nan] * len(table.rows) if rate is None else table.numbers(table.header[rate])
    measures: list[Callable[[], Features]] = []
    for line, cells, fs_hz in zip(table.lines, table.rows, rates, strict=True):
        path = folder / cells[file].replace("\\", "/")
        if not path.exists():
            raise InputError(f"line {line}: there is no file {path}")
        options = replace(
            reading,
            fs_hz=reading.fs_hz if math.isnan(fs_hz) else fs_hz,
            column=(column is not None and cells[column]) or reading.column,
        )
        measures.append(partial(file_features, path, options))
    return measures


def _archives(path: Path, choices: Choices) -> _Found:
    files = sorted(path.glob("*.npz")) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path} holds no .npz file: list other recordings in a table")
    rows = []
    for file in files:
        try:
            with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                rows += _archive_rows(file, archive, choices)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{file.name} is not an archive with 'ppg' and 'fs'") from None
    return rows, [], True


def _archive_rows(file: Path, archive: np.lib.npyio.NpzFile, choices: Choices) -> list[_Row]:
    """One recording, or a row of ``ppg`` for each of many short clips."""
    group_key, subject_key = choices.group or "label", choices.subject or "subject"
    for key, flag in ((group_key, choices.flag), (choices.subject, "--subject")):
        if key is not None and key not in archive:
            held = ", ".join(archive.files)
            raise InputError(
                f"{file.name} has no {key!r}: name one of its arrays with {flag} ({held})"
            )
    pulses = archive["ppg"]
    if pulses.ndim == 1:
        who = str(archive.get(subject_key, file.stem))
        measure = partial(file_features, file, choices.reading)
        return [_Row(file.name, who, str(archive[group_key].item()), measure)]
    # One subject or label may stand for every clip. Unnamed subjects differ from file to file.
    unnamed = [f"{file.stem}:{i}" for i in range(1, len(pulses) + 1)]
    subjects, groups = (
        np.broadcast_to(names, len(pulses))
        for names in (archive.get(subject_key, unnamed), archive[group_key])
    )
    fs_hz = choices.reading.fs_hz or float(archive["fs"])
    clips = zip(subjects, groups, pulses, strict=True)
    return [
        _Row(f"{file.name} row {i}", str(who), str(group), partial(clip_features, pulse, fs_hz))
        for i, (who, group, pulse) in enumerate(clips, 1)
    ]


def _grouped(rows: list[_Row], choices: Choices) -> tuple[list[_Row], list[str]]:
    """Keep and merge the groups that were asked for, and put them in order."""
    spelling: dict[str | float, str] = {}
    for row in rows:
        spelling.setdefault(_key(row.group), row.group)
    merged = dict(spelling)
    order = sorted(spelling.values(), key=lambda name: name.lower() not in _BASELINE_NAMES)
    if _as_numbers(order):
        order.sort(key=_key)
    if choices.groups is not None:
        order, merged = list(dict.fromkeys(n.strip() for n in choices.groups.split(","))), {}
        for name in order:
            for part in [name] if _key(name) in spelling else name.split("+"):
                if _key(part) not in spelling:
                    raise InputError(f"no row is in {part!r}: there are {_some(spelling.values())}")
                if merged.setdefault(_key(part), name) != name:
                    raise InputError(f"{part!r} is named in two groups: name it once")
    if not 2 <= len(order) <= MAX_GROUPS:
        raise InputError(f"there are {len(order)} groups ({_some(order)}): give 2 to {MAX_GROUPS}")
    people: dict[str | float, str] = {}
    kept = [
        replace(row, group=group, subject=people.setdefault(row.subject.casefold(), row.subject))
        for row in rows
        if (group := merged.get(_key(row.group))) is not None
    ]
    return kept, order


def _columns(results: list[Features], wanted: Sequence[str]) -> dict[str, Floats]:
    names = dict.fromkeys(name for result in results for name in result)
    table = {name: np.array([result.get(name) for result in results], float) for name in names}
    table = {name: values for name, values in table.items() if np.isfinite(values).any()}
    if not table:
        raise InputError("no row has a value: give a column of numbers, or usable recordings")
    for name in wanted:
        if name not in table:
            raise InputError(f"no recording gave {name!r}: they gave {', '.join(table)}")
    return {n: np.where(np.isinf(table[n]), np.nan, table[n]) for n in wanted or table}


def _column(table: Table, given: str | None, usual: Sequence[str]) -> int | None:
    if given is not None:
        return table.index(given)
    for name in usual:
        with suppress(InputError):
            return table.index(name)
    return None


def _key(group: str) -> str | float:
    """Equal for 42, 42.0 and 42,0, and for Rest and rest."""
    return float(group.replace(",", ".")) if _is_numeric(group) else group.strip().casefold()


def _is_numeric(cell: str) -> bool:
    return re.fullmatch(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*", cell) is not None


def _as_numbers(groups: Sequence[str]) -> list[float] | None:
    numbers = [key for key in map(_key, groups) if isinstance(key, float)]
    return numbers if len(numbers) == len(groups) else None


def _some(names: Iterable[str], at_most: int = 12) -> str:
    listed = list(names)
    return ", ".join(listed[:at_most]) + (" and more" if len(listed) > at_most else "")
