"""Evidence that a design is right."""
