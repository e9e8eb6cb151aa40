"""The forms of a trained model, which equino-core writes and homogenize reads."""
