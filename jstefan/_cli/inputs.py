"""The input files of a command, and the flags whose value may be a column or a constant."""

import dataclasses
import functools
import io
import re
from collections.abc import Sequence
from typing import Any

from .. import read_dataset
from .._case.casefile.format import READING
from .._case.quantities import SI, is_quantity, quantity_of
from .._case.series import FileRecord
from .._files import columns
from .._files.channels import Channels
from .._files.output import listing, safe_text
from .._files.source import load
from .._files.survey import check_group_count
from .._files.units import Unit
from .._files.workbook import open_workbook, sheets_with_data
from .._messages import InputError
from .flags import Reading


class Files:
    """The input files of a command, which are parsed when a column is first asked for.

    `hint` is a column that will be asked for. It chooses the time axis of a netCDF file with
    several.
    """

    def __init__(
        self, names: Sequence[str], reading: Reading, physical: bool, hint: str | None = None
    ) -> None:
        self.names, self.reading, self.physical, self.hint = list(names), reading, physical, hint
        self.has_variables = False

    @functools.cached_property
    def _piped(self) -> bytes | str:
        return load("-")

    def source(self, name: str) -> Any:
        """The source for a reader. Standard input is buffered, as it can be read only once."""
        if name != "-":
            return name
        return (io.BytesIO if isinstance(self._piped, bytes) else io.StringIO)(self._piped)  # type: ignore[arg-type]

    @functools.cached_property
    def channels(self) -> Channels:
        sources = {name: self.source(name) for name in self.names}
        return Channels(sources, self.hint, physical=self.physical, **vars(self.reading))

    def is_column(self, text: str, quantity: str, *, by_number: bool = True) -> bool:
        """Whether a flag's value `text` names a column, rather than a constant.

        A value that is exactly a column's name is that column. Any other number is a constant,
        except that with `by_number` a bare whole number is a column's number.
        """
        if not self.names:
            return False
        counts = by_number and re.fullmatch(r"\s*[1-9]\d*\s*", text)
        return bool(counts) or not is_quantity(text, quantity) or self.channels.is_name(text)

    def column(
        self, text: str | None, quantity: str, flag: str, file: str | None = None, **changes: Any
    ) -> FileRecord:
        """Read the column `text` as a record that remembers its file, for the case file."""
        file = file or self.channels.holder(text)
        record = self.channels.record(text, quantity, flag, file, **changes)
        options = self.channels.files[file][1]
        reading = {
            field.name: getattr(options, field.name) for field in dataclasses.fields(Reading)
        }
        reading |= changes | {"unit": self.channels.units.get(quantity), "column": text}
        return FileRecord.of(record, file, reading)

    def value(
        self, text: str, quantity: str, flag: str, bare: Unit = SI, *, by_number: bool = True
    ) -> FileRecord | float:
        """The column that `text` names, or the constant that it is."""
        if not self.is_column(text, quantity, by_number=by_number):
            return quantity_of(text, flag, quantity, self.physical, bare)
        # Snow comes and goes, which is no sign of several seasons.
        changes: dict[str, Any] = {"pool": True} if quantity == "front" else {}
        try:
            return self.column(text, quantity, flag, **changes)
        except InputError as error:
            hint = f" For a constant, write {text}.0, or add its unit." * text.isdecimal()
            raise InputError(f"{error}{hint}", error.path) from None

    def variable(self, text: str, unit: str, flag: str) -> Any:
        """A column of any quantity, as an xarray variable. `unit` is its unit, or is empty."""
        table, options = self.channels.files[file := self.channels.holder(text)]
        name = columns.name_of(table, columns.find(table, text, flag))
        unit = re.sub(r"^([\d.]+)(?=[a-df-z])", r"\1 ", unit)
        keywords = {key: getattr(options, key) for key in READING if getattr(options, key)}
        dataset = read_dataset(self.source(file), **keywords, units={name: unit} if unit else None)
        self.has_variables = True
        own = (each for each in dataset.values() if each.encoding.get("jstefan_column") == name)
        return dataset[text] if (found := next(own, None)) is None else found

    def dates(self, text: str, flag: str) -> list[str]:
        """A column of dates, one for each event."""
        table = self.channels.files[self.channels.holder(text)][0]
        cells = table.column(columns.find(table, text, flag))
        return [cell for cell in cells if cell[:1].isdigit()]

    def with_reading(self, reading: Reading) -> "Files":
        other = Files(self.names, reading, self.physical, self.hint)
        if "-" in self.names:
            other._piped = self._piped
        return other

    def selections(self, by: str, reading: Reading) -> dict[str, Reading]:
        """`reading` narrowed to each sheet of the first file, or each value of the column `by`."""
        if by.lower() == "sheet" and (book := open_workbook(load(self.source(self.names[0])))):
            return {
                title: dataclasses.replace(reading, sheet=title) for title in sheets_with_data(book)
            }
        table = self.channels.files[self.names[0]][0]
        values = dict.fromkeys(filter(None, table.column(columns.find(table, by, "by"))))
        check_group_count(len(values))
        where = reading.where or []
        return {
            safe_text(each): dataclasses.replace(reading, where=[*where, f"{by}={each}"])
            for each in values
        }

    def levelled_variable(self) -> str:
        """The one variable that has a column for each depth."""
        names = self.channels.levelled_variables()
        warm = [name for name in names if re.search(r"(?i)^t|temp", name)]
        if len(warm or names) != 1:
            found = (
                f"Several variables have depths: {listing(names)}"
                if names
                else "No column is named by a depth"
            )
            raise InputError(f"{found}. Name the string with --sensor, as T or T1..T9@0+10cm.")
        return (warm or names)[0]

    def check(self) -> None:
        """Refuse a file or a --unit that nothing used."""
        if self.names and not (self.channels.read or self.has_variables):
            raise InputError(
                "A file is named, but no flag names one of its columns. Name a column, or leave "
                "out the file."
            )
        if self.names:
            self.channels.check_units()
