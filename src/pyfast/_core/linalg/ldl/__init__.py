"""The sparse LDLᵀ factorisation."""
