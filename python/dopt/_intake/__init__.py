"""Users' arrays, tables, labels, time and physical units in; plain float64 out."""
