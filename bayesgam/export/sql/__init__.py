"""A graph as one SELECT statement, with a file for each database."""
