"""The terminal summary, figures, tables and page. Nothing here computes a statistic."""
