"""How good a model is: its errors against finite elements, and the verdict on those."""
