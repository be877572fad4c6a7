"""The variables, and the values that each can take."""
