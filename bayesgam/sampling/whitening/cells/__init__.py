"""The whitening of sparse cells: several large groupings, fields and series, one after another."""
