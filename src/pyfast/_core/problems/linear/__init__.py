"""The compiled engine of the penalised linear models."""
