"""Tables in, files out. Nothing here needs JAX."""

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
