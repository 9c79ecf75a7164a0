"""What the method `auto` adds to the named ones.

Read `choice` first: it moves a run between rk45, a high-order pair and the stiff method. `stiffness` has the
tests for the last. `high_order` takes the steps of that pair, whose coefficients are in `tableau`.
"""
