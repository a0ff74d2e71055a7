"""Step 4: what each record measures, and its value in our units."""
