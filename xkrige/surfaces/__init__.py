"""Surfaces that are built from all the samples at once. Arrays in, arrays out."""
