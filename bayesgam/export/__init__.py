"""A fit's prediction as a graph of arithmetic, and that graph as SQL, ONNX, tables or Python."""
