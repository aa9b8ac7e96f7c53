"""Text becomes term specifications. Nothing here is numeric, and nothing is run as Python."""
