"""What a detector gains to reject interference and to follow movement."""
