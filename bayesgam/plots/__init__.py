"""Draws the tables that `results` computes, and writes the report."""
