"""R0 for every location of a table, or every cell of a climate grid."""
