"""Read and check what users write, and turn it into draws."""
