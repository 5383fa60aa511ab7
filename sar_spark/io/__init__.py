"""Reads files, folders and DataFrames as batches of rows. Nothing past this package knows a file.

`opening.open_source` is the way in. It lists the files (`listing`), opens the first as a `Table`
(`input_file`, `formats`, `devices`), resolves the `Request` into a `Layout` (`layout`), and returns
a `Source` whose tasks convert each table to `Rows` (`values`). A column's *place* is its index in
`Table.names`.
"""
