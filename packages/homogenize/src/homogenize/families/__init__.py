"""Models for ranges of constants, and their members."""
