"""The functions that the package exports, on pandas objects."""
