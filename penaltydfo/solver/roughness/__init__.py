"""What keeps an output from being smooth here."""
