"""Serial logs that name each value on every line, as ``red=51173, ir=81157``."""

import re
from collections import Counter
from collections.abc import Iterator

from ppgmon_drivers.files.options import Progress
from ppgmon_drivers.files.text import Text

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_BETWEEN = r"[ \t,;]"
_FIELD = re.compile(rf"([^\W\d]\w{{0,31}}) ?[=:] ?{_NUMBER}(?={_BETWEEN}|$)")
_JUDGED_LINES = 200
_LEAST_SHARE = 0.8  # a board prints a banner first


def labels_in(head: str) -> tuple[str, ...]:
    """The labels that open most lines; none for any other table."""
    lines = [line.strip() for line in head.split("\n", _JUDGED_LINES)[:-1] if line.strip()]
    found = Counter(tuple(_FIELD.findall(line)) for line in lines if _FIELD.match(line))
    labels, count = found.most_common(1)[0] if found else ((), 0)
    return labels if count > _LEAST_SHARE * len(lines) else ()


class LabelledText:
    """The same log as a table, with the labels as its header. Other lines are left out."""

    def __init__(self, text: Text, labels: tuple[str, ...]) -> None:
        self._text = text
        self._header = "\t".join(labels) + "\n"
        fields = (rf"{label} ?[=:] ?({_NUMBER})" for label in labels)
        self._row = re.compile(rf"^[ \t]*{f'{_BETWEEN}+'.join(fields)}[^\n]*\n", re.M)

    def blocks(self, progress: Progress | None = None) -> Iterator[tuple[int, str]]:
        number, header = 1, self._header
        for _, block in self._text.blocks(progress):
            rows = header + "".join("\t".join(m.groups()) + "\n" for m in self._row.finditer(block))
            yield number, rows
            number, header = number + rows.count("\n"), ""
