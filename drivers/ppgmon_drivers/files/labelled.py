"""Serial logs: values labelled as ``red=51173, ir=81157``, or behind a monitor's time stamp."""

import re
from collections import Counter
from collections.abc import Iterator

from ppgmon_drivers.files.options import Progress
from ppgmon_drivers.files.text import Text

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_LABELLED_NUMBER = rf"[-+]?\d+,\d+(?![\d.]|,\d)|{_NUMBER}"  # no label starts with a digit
_BETWEEN = r"[ \t,;|]+"
_STAMP = r"\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:\.\d+)?)(?:\] ?| -> )"
_OPENING = r"[ \t>{]*"
_LABEL = r"[^\W\d]\w{0,31}(?: [^\W\d]\w{0,31})?"
_FIELD = r"""["']?{label}["']? ?[=:\[] ?({number})[\]}}]?(?![^ \t,;|\n])"""
_ANY_FIELD = re.compile(
    f"(?:{_OPENING}|{_BETWEEN})" + _FIELD.format(label=f"({_LABEL})", number=_LABELLED_NUMBER)
)
_JUDGED_LINES = 200
_LEAST_SHARE = 0.8  # a board prints a banner first


class SerialLog:
    """The log as a table, with any labels as its header. Other lines are left out."""

    def __init__(self, text: Text, stamped: bool, labels: tuple[str, ...]) -> None:
        self._text = text
        names = ("time", *labels) if stamped else labels
        self._header = "\t".join(names) + "\n" if any(labels) else ""
        fields = (
            _FIELD.format(label=label, number=_LABELLED_NUMBER) if label else f"({_NUMBER})"
            for label in labels
        )
        start = _STAMP if stamped else ""
        self._row = re.compile(rf"^{start}{_OPENING}{_BETWEEN.join(fields)}[^\n]*\n", re.M)

    def blocks(self, progress: Progress | None = None) -> Iterator[tuple[int, str]]:
        number, header = 1, self._header
        for _, block in self._text.blocks(progress):
            rows = header + "".join("\t".join(m.groups()) + "\n" for m in self._row.finditer(block))
            yield number, rows
            number, header = number + rows.count("\n"), ""


def serial_log(text: Text, head: str) -> SerialLog | None:
    """The text as a serial log, if most lines at its head have one such form."""
    lines = [line for line in head.split("\n", _JUDGED_LINES)[:-1] if line.strip()]
    for (stamped, labels), count in Counter(map(_form, lines)).most_common(1):
        if labels and count > _LEAST_SHARE * len(lines):
            return SerialLog(text, stamped, labels)
    return None


def _form(line: str) -> tuple[bool, tuple[str, ...]]:
    """Whether the line is stamped, and its labels: empty ones for bare numbers after a stamp."""
    stamp = re.match(_STAMP, line)
    at = stamp.end() if stamp else 0
    if stamp and re.fullmatch(rf" *{_NUMBER}(?:{_BETWEEN}{_NUMBER})*[ \t,;|]*", line[at:]):
        return True, ("",) * len(re.findall(_NUMBER, line[at:]))
    labels = []
    while field := _ANY_FIELD.match(line, at):
        labels.append(field[1])
        at = field.end()
    return bool(stamp), tuple(labels)
