"""The processes that only scenarios add: programmes, subgroups and what they need."""
