"""Reading tables and netCDF files, and writing results safely. Nothing here needs JAX.

A file is read in four stages:

    bytes              `source` loads and decodes them
    a `Table` of text  `delimited`, `workbook` or `netcdf` makes it, and `table` finds its header
    times and numbers  `columns` chooses the columns, and `timeline` and `numbers` parse them
    the result         `survey` makes a `Record`, and `variables` an xarray dataset

`read_dataset` opens netCDF files lazily through `gridded` instead. `output`, `tabular` and
`netcdf_out` write files.
"""

from jstefan._files.dataset import read_dataset
from jstefan._files.output import (
    folder_names,
    protect_inputs,
    safe_text,
    write_atomic,
)
from jstefan._files.reader import read, read_groups
from jstefan._files.record import Record
from jstefan._files.tabular import csv_bytes, csv_text

__all__ = [
    "Record",
    "csv_bytes",
    "csv_text",
    "folder_names",
    "protect_inputs",
    "read",
    "read_dataset",
    "read_groups",
    "safe_text",
    "write_atomic",
]
