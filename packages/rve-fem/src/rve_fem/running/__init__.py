"""Many paths: side by side on this machine or a cluster, and resumably into a file."""
