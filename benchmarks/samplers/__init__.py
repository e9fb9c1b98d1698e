"""One module per sampler, each with a ``run(cell)`` that imports only that sampler's packages."""
