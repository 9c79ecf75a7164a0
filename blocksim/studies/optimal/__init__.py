"""Optimal control of a diagram's plant over a whole run.

Read in this order:

- optimal_control: `optimum`, which sets the problem up, solves it and replays the answer.
- plants: the part of the diagram that the control reaches, as one CasADi function.
- smoothing: rounds that function's switches, so that it has derivatives.
- collocation: turns the problem into a nonlinear program for IPOPT.
- playback: puts the answer into a copy of the diagram.
"""
