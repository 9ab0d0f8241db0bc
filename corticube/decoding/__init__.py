"""Runs a model on a backend. `Decoder` is its public face, and `Runtime` the one for the rest of the package."""
