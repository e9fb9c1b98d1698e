"""Proposals, tuning and the step classes."""
