"""The topology of a mesh: its facets, its coincident nodes, and what is joined to what."""
