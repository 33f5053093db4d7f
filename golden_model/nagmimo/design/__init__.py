"""What a design is: its system, algorithm settings, number formats and hardware settings."""
