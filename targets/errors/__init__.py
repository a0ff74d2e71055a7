"""Step 5: each target's observation error, from its row and from its series."""
