"""The trainer of `auto`: one network that learns from scored and model-labelled nights."""
