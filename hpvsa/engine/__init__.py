"""Run a model over numbered chunks of draws, and store what it returns."""
