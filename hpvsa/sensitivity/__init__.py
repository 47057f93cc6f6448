"""Sensitivity measures on arrays of inputs and outputs."""
