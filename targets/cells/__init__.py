"""What one cell may say: a number, a unit, a stratum, a measure or a heading."""
