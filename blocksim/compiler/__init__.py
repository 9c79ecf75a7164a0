"""From a diagram to equations, and from equations to machine code."""
