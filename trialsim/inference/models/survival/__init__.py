"""Survival endpoints: piecewise exponential posteriors, and the tests that can stand in for them."""
