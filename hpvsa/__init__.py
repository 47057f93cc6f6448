"""Uncertainty and sensitivity analysis for cost-effectiveness models."""
