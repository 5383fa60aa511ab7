"""A `Table` for each file format. `input_file.open_table` chooses among them."""
