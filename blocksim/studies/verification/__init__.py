"""How many digits of a result stand when the diagram is run again more finely.

Read in this order:

- verification.py has `verify`, which makes the runs, and its result.
- tightening.py makes the diagram of the second run.
- agreement.py turns the difference between the runs into digits.
- jumps.py tells a jump that has moved a little from a wrong value.
"""
