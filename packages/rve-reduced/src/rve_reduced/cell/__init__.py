"""The reduced cell of a material with history, which is solved at each step."""
