"""Questions that take more than one run: linear models, sweeps, optima and reports."""
