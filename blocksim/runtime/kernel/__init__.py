"""The solvers and the scheduler, compiled by numba once for each installation."""
