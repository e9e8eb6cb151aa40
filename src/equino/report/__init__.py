"""The figures of the reports, and the templates of their pages."""
