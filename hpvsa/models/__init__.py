"""The model interface, the HPV model, and users' own functions."""
