"""Run NUTS on the recorded log posterior."""
