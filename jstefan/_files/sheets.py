"""The two Excel formats, .xlsx and .xls, behind the one interface `Book`."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple, Protocol
from xml.etree import ElementTree

from jstefan._files import limits

# Excel's own date and time formats for East Asia and Thailand, which a file names by number alone.
_LOCAL_DATES = frozenset((*range(27, 37), *range(50, 59), *range(71, 82)))


class Merge(NamedTuple):
    """The rows and columns of a merged cell, counted from 0."""

    rows: range
    columns: range


class Book(Protocol):
    titles: list[str]

    def visible(self, title: str) -> bool: ...

    def rows(self, title: str) -> Iterator[Sequence[Any]]: ...

    def merges(self, title: str) -> list[Merge]: ...


class Xlsx:
    MARK = b"PK\x03\x04"

    def __init__(self, data: bytes) -> None:
        import openpyxl  # Slow to load, and most files are text.

        self._archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in self._archive.infolist())
        limits.check(size, limits.MAX_BYTES, "bytes once decompressed")
        self._book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        # openpyxl has no public way to learn that a style is a date.
        styles = enumerate(self._book._cell_styles)
        local = {i for i, style in styles if style.numFmtId in _LOCAL_DATES}
        self._book._date_formats = {*self._book._date_formats, *local}
        for page in self._book.worksheets:
            page.reset_dimensions()  # Some programs write a sheet's size wrongly.
        self.titles = [page.title for page in self._book.worksheets]

    def visible(self, title: str) -> bool:
        return bool(self._book[title].sheet_state == "visible")

    def rows(self, title: str) -> Iterator[Sequence[Any]]:
        return iter(self._book[title].iter_rows(values_only=True))

    def merges(self, title: str) -> list[Merge]:
        # openpyxl reports merges only when it holds every cell in memory.
        from openpyxl.utils import range_boundaries

        text = self._archive.read(self._member(title))
        found = re.findall(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)", text)
        boxes: list[Any] = [range_boundaries(box.decode()) for box in found]
        return [Merge(range(top - 1, end), range(a - 1, b)) for a, top, b, end in boxes]

    def _member(self, title: str) -> str:
        """The path of the sheet's XML file within the zip archive."""
        book = self._links("")["officeDocument"]
        sheets = ElementTree.fromstring(self._archive.read(book)).iterfind(".//{*}sheet")
        sheet = next(each for each in sheets if each.get("name") == title)
        return self._links(book)[next(v for k, v in sheet.items() if k.endswith("}id"))]

    def _links(self, member: str) -> dict[str, str]:
        """The files of the archive that `member` refers to, by their identifier and their type."""
        folder, name = posixpath.split(member)
        links = self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))
        return {
            key: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            for link in ElementTree.fromstring(links)
            for key in (link.attrib["Id"], posixpath.basename(link.attrib["Type"]))
        }


class Xls:
    MARK = b"\xd0\xcf\x11\xe0"

    def __init__(self, data: bytes) -> None:
        import xlrd

        self._book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, logfile=io.StringIO(), ragged_rows=True
        )
        self.titles: list[str] = self._book.sheet_names()

    def visible(self, title: str) -> bool:
        return not self._book.sheet_by_name(title).visibility

    def rows(self, title: str) -> Iterator[Sequence[Any]]:
        return ([*map(self._value, row)] for row in self._book.sheet_by_name(title).get_rows())

    def merges(self, title: str) -> list[Merge]:
        boxes = self._book.sheet_by_name(title).merged_cells
        return [Merge(range(top, end), range(left, right)) for top, end, left, right in boxes]

    def _value(self, cell: Any) -> Any:
        import xlrd

        if cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
            key = self._book.xf_list[cell.xf_index].format_key
            style = self._book.format_map[key].format_str if key in self._book.format_map else None
            if style is None and key in _LOCAL_DATES:
                # One format code is a date in Japan and a clock in China, so the value decides.
                style = "y" if cell.value >= 1 else "h"
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                return cell.value
            # A format without days or years shows a clock or a stopwatch.
            if not re.search(r"(?i)[dy]", re.sub(r'\[[^\]]{3,}\]|"[^"]*"', "", style or "y")):
                return timedelta(seconds=round(cell.value * 86_400, 3))
            return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
