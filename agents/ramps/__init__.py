"""The ramps agent: `step` takes records, `buffer` keeps them, `assess` judges them and `alerts` speaks."""
