"""Figures. Each function draws one question on the axes that it is given."""
