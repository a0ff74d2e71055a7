"""What one cell may say: a unit, a stratum, a measure or a heading."""
