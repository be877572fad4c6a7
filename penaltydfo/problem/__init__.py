"""Every form of user input becomes one validated Problem."""
