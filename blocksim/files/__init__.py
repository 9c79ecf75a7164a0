"""Reading and writing users' files. Nothing here knows what a block is.

Read in this order:

- storage: bytes and text in any common encoding, the check of output paths, and atomic writing.
- diagram_json: the JSON text of a diagram.
- tabular: tables of numbers. cells reads their numbers and dates, and units converts their columns.
- arrays: .npz and .mat files as tables. matlab reads and writes .mat, with timeseries for those objects.
- hdf5: HDF5 files. guard runs it and matlab's reader in a process with bounded time and memory.
- pictures: saves a plot, in fonts that have its letters.
- csv_writer: the CSV of a run, a scope or a sweep.
"""
