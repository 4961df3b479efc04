"""Tables as spreadsheets and loggers save them."""

import csv
import logging
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from dsp.errors import InputError
from receiver.text.decoding import read_text
from receiver.text.environment import one_line

T = TypeVar("T")

MAX_BYTES = 64 << 20
_TITLE_LINES = 100
_UNITS = ("hz", "khz", "mhz", "ghz", "deg", "rad", "db", "m", "s", "ms", "ns", "utc")
_SPELLINGS = {
    "degrees": "deg",
    "degree": "deg",
    "°": "deg",
    "radians": "rad",
    "dbm": "db",
    "dbfs": "db",
}
_MISSING = re.compile(r"|-+|n/?a|nan|null|none|\?|#[a-z/0!?]+", re.I)


class MissingValueError(Exception):
    """A row lacks a value, and is skipped."""


class Column(NamedTuple):
    """A heading, split into lower-case words and a unit."""

    place: int
    words: tuple[str, ...]
    unit: str
    heading: str

    @property
    def name(self) -> str:
        """The words, joined."""
        return " ".join(self.words)


def _column(place: int, heading: str) -> Column:
    text = unicodedata.normalize("NFKC", heading)
    text = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()
    words = [_SPELLINGS.get(word, word) for word in re.findall(r"[a-z]+|\d{1,9}|°", text)]
    unit = words.pop() if len(words) > 1 and words[-1] in _UNITS else ""
    return Column(place, tuple(word for word in words if word != "in"), unit, heading.strip()[:60])


class Table:
    """Finds the header among any title rows, and the delimiter from it."""

    def __init__(self, path: Path, names: tuple[str, ...], text: str | None = None) -> None:
        """The header is the first row with two or more cells that has one of these names."""
        self.path = path
        self._lines = (read_text(path, MAX_BYTES) if text is None else text).split("\n")
        for number, line in enumerate(self._lines[:_TITLE_LINES]):
            line = line[: 1 << 16].lstrip("#% ")
            self._delimiter = max(",;\t|", key=line.count) if re.search("[,;\t|]", line) else " "
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True), [])
            self.columns = [_column(*pair) for pair in enumerate(cells)]
            if len(cells) > 1 + 2 * (self._delimiter == " ") and any(
                c.name in names for c in self.columns
            ):
                self._line = self._header_line = number + 1
                self._take_units()
                return
        usual = ", such as frequency_hz" * (names[0] == "frequency")
        raise InputError(f"{path}: no header row with a {names[0]} column{usual}")

    @property
    def line(self) -> int:
        """The number of the line being read."""
        return self._line

    def find(self, *names: str) -> Column | None:
        """Return the column with one of these names, if there is one; the first name wins."""
        for name in names:
            found = [column for column in self.columns if column.name == name]
            if len(found) > 1:
                raise self.error(
                    f"{found[0].heading!r} and {found[1].heading!r} are the same column"
                )
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> Column:
        """As `find`, but the column must be there."""
        if column := self.find(*names):
            return column
        raise self.error(f"no {names[0]} column")

    def error(self, cause: object) -> InputError:
        """Return an error that names the line being read."""
        return InputError(f"{self.path}: line {self._line}: {cause}")

    def text(self, cells: list[str], column: Column) -> str:
        """Return a cell, or raise `MissingValueError`."""
        text = cells[column.place].strip() if column.place < len(cells) else ""
        if _MISSING.fullmatch(text):
            raise MissingValueError
        return text

    def number(self, cells: list[str], column: Column) -> float:
        """Return a cell as a finite number."""
        text = self.text(cells, column)
        try:
            value = float(text)
        except ValueError:
            value = self._spelt_out(text, column)
        if not abs(value) < 1e30:
            raise self.error(f"{column.heading} is {text[:40]}, not a finite number")
        return value

    def rows(self, read: Callable[[list[str]], T]) -> list[T]:
        """Return what `read` makes of each row. One with a missing value is skipped and logged."""
        found, skipped = [], []
        for cells in self.cells():
            try:
                found.append(read(cells))
            except MissingValueError:
                skipped.append(self._line)
        if not found:
            raise InputError(
                f"{self.path}: the table has no rows{' without a missing value' * bool(skipped)}"
            )
        if skipped:
            lines = ", ".join(map(str, skipped[:10])) + ", ..." * (len(skipped) > 10)
            text = f"{self.path}: skipped {len(skipped)} rows with a missing value: line {lines}"
            logging.getLogger("gonio").warning("%s", one_line(text))
        return found

    def cells(self) -> Iterator[list[str]]:
        """Yield each row that is not empty, a comment or the header again."""
        start = self._header_line
        reader = csv.reader(self._lines[start:], delimiter=self._delimiter, skipinitialspace=True)
        header = [column.heading for column in self.columns]
        try:
            for cells in reader:
                self._line = start + reader.line_num
                if not any(map(str.strip, cells)) or cells[0].startswith("#") or cells == header:
                    continue
                if any(map(str.strip, cells[len(header) :])):
                    raise self.error(f"{len(cells)} values, but the header has {len(header)}")
                yield cells
        except csv.Error as error:
            raise self.error(error) from None

    def _take_units(self) -> None:
        """Take a row of units under the header."""
        cells = next(self.cells(), [])
        units = [_column(0, f"x {cell}").unit for cell in cells]
        if any(units) and not any(re.search(r"\d", cell) for cell in cells):
            pairs = zip(self.columns, [*units, *[""] * len(self.columns)], strict=False)
            self.columns = [column._replace(unit=column.unit or unit) for column, unit in pairs]
            self._header_line = self._line
        self._line = self._header_line

    def _spelt_out(self, text: str, column: Column) -> float:
        plain = unicodedata.normalize("NFKC", text[:100]).replace("\N{MINUS SIGN}", "-").lower()
        plain = plain.removesuffix("°").removesuffix(column.unit).strip()
        # One comma is a decimal comma. Thousands are taken only where they cannot be that.
        if grouped := re.fullmatch(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d+)?", plain):
            plain = re.sub("[ ']", "", grouped[0])
        elif re.fullmatch(r"[-+]?\d{1,3}((,\d{3}){2,}(\.\d+)?|,\d{3}\.\d+)", plain):
            plain = plain.replace(",", "")
        elif re.fullmatch(r"[-+]?\d{1,3}((\.\d{3}){2,}(,\d+)?|\.\d{3},\d+)", plain):
            plain = plain.replace(".", "")
        try:
            return float(plain.replace(",", "."))
        except ValueError:
            raise self.error(f"{column.heading} is {text[:40]!r}, not a number") from None
