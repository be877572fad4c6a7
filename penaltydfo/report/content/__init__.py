"""What a report says, whatever it is shown on."""
