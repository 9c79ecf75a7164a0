"""Model predictive control (MPC): at each sample, plan the inputs over a horizon and apply the first.

Read in this order:

- mpc.py has the linear blocks, TrackingMPC and EnergyMPC. They rest on the next three files.
- prediction.py writes the plant's future as matrices.
- planning.py turns those, a cost and limits into a quadratic program (QP).
- qp.py solves it.
- hybrid_mpc.py is the block for a take-off that can only damp, and semi_active.py is its planner.
- nonlinear_mpc.py is the block for a plant drawn as a diagram. _shooting.py is its optimiser, and _stages.py
  simulates and differentiates the plant for that.
"""
