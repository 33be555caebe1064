"""The default model: experts for each kind of signal, and their product."""
