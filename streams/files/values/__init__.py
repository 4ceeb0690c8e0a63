"""Which columns and rows hold the power and the weather."""
