"""The numbers of each result as plain documents and tables, in the format of the output folder."""
