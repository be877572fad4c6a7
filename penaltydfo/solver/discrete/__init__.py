"""Variables that take their values from a catalogue."""
