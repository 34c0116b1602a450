"""Functions as one solve sees them: a compiled kernel, and the facts that the methods need."""
