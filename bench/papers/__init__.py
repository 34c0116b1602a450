"""The experiments of the papers that define the methods."""
