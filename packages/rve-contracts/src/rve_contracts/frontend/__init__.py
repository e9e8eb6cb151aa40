"""What a user sees: the behaviour that commands share, progress bars and pictures."""
