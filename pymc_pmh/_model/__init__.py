"""`StateSpace`: tracing, data checks and registration with PyMC."""
