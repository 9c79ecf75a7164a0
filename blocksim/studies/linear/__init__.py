"""Trim and linear models.

Read in this order:

- linearization: `linearize`, from a diagram to its matrices.
- state_equations: picks out the states that the outputs depend on, with their equations.
- trim: finds an equilibrium.
- linear_model: the result, with its poles, frequency response and Bode plot.
"""
