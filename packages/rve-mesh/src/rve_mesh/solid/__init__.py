"""A mesh as a solid body: what is joined to what."""
