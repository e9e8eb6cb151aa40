"""The study of Eivazi and Wessels (arXiv:2605.07738), run again."""
