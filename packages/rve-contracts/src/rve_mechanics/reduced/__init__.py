"""The parts of a reduced model: branch nets, the trained range and the error estimate."""
