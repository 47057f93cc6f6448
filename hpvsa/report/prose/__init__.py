"""Plain sentences, worded from the analysis."""
