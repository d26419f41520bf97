"""The constraints of `minimize`: what is feasible, and how to move there."""
