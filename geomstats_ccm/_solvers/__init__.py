"""The solvers: centred rows in, a record of plain arrays out."""
