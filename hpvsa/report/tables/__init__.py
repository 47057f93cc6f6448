"""The numbers behind the report, as tidy tables."""
