"""Figures. Each function draws one question on the axes that it is given.

matplotlib is imported only where it is called, so that one process can choose the figures and
another draw them.
"""
