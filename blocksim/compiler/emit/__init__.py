"""From expressions to what the kernel runs.

Read in this order:

- layout: where each cell lies in a run's memory.
- lower: writes a list of nodes as LLVM IR, and `jit` compiles that. `loops` finds the element-wise work among
  them, `writers` write each piece by the `recipes`, and `fixed_steps` adds a loop of many steps.
- tape: writes nodes for the kernel's interpreter, which bounds them over a span of time.
"""
