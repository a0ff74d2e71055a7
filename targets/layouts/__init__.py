"""Step 2: from a grid of any layout to records, one for each observation."""
