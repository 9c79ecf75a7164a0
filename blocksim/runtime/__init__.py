"""Runs a compiled diagram and keeps its results.

Read in this order:

- simulation: the public face of a run. `compiled` is what runs of one diagram share, and `reuse` gives
  it other numbers, keeps snapshots and makes the runs of a sweep.
- machine: one run's memory. `preparation` fills in the kernel's record, from `methods`, `choices` and
  `algebra`, and `callbacks` lets machine code call Python.
- driver: visits the `kernel`, which `loader` provides, and answers its statuses with `remedies`, `pace` and
  `diagnosis`. `instant` lets a sample hit be done again.
- recording: the rows and metrics so far, which become a `result`. `plot` and `thinning` draw it.
  `loads` works out the percentiles and damage-equivalent loads.
"""
