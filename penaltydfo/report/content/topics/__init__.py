"""What a report says of one subject, such as its cases or its fit."""
