"""Train the members of an elastic family when they are used."""
