"""The control agent: forecasts in, set-points out."""
