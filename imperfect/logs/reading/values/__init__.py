"""A table's cells as numbers, ages and dates."""
