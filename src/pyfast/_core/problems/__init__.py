"""The splittings, one package a family."""
