"""What can be found out about a diagram beyond one run.

Read in this order:

- verification/: how many digits of a run stand.
- sweep/: many runs over a grid of settings, and tuning.
- report/: an HTML page about a run or a sweep. contents lists the blocks for it.
- probes and evaluation: how the last two studies reach into a diagram's equations, and evaluate them.
- linear/: trim and linear models.
- optimal/: the optimal history of a control.
"""
