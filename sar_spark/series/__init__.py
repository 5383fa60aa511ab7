"""From batches of rows to the windows that the estimators take. Nothing here knows a file.

A reader's `Rows` are counted (`ingest`), sorted into `Series`, deduplicated, turned into the
model's samples (`prepare`) and searched for windows (`windows`). `edges` lets tasks do all that
without seeing each other's rows. Times are whole numbers of *ticks*; see `rows.TimeAxis`.
"""
