"""From a traced model to per-particle kernels."""
