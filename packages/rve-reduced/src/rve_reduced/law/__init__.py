"""The mean stress and tangent of an elastic model, and its trained range."""
