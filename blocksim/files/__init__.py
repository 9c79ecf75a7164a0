"""Reading and writing users' files. Nothing here knows what a block is.

Read in this order:

- storage: bytes and text in any common encoding, the check of output paths, and atomic writing.
- diagram_json: the JSON text of a diagram.
- tabular: tables of numbers. cells reads their numbers and dates, and units converts their columns.
- arrays and hdf5: .npz, .mat and HDF5 files.
- csv_writer: the CSV of a run, a scope or a sweep.
"""
