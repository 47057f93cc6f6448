"""Several studies side by side: how the conclusion moves with the assumptions."""
