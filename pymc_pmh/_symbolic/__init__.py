"""Scalar expressions: simplification, derivatives and small linear algebra."""
