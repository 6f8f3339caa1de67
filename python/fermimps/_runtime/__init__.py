"""What surrounds a conversion: threads, memory, progress and messages."""
