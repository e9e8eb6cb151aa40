"""The tests and the scores of a model that follows load paths step by step."""
