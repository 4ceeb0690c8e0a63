"""The forecast agent: checked readings and weather in; forecasts and `forecast` alerts out."""
