"""The men, their flags, the store that holds them, and the actions that processes share."""
