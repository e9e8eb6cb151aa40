"""Read the meshes and images that other programs write."""
