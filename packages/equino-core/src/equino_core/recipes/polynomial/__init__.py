"""The recipe `default`: bases enriched with sensitivities, and polynomial branch nets."""
