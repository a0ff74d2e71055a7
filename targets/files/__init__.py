"""Step 1: from a file or a DataFrame to a grid of cells."""
