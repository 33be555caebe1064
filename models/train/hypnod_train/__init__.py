"""Trains hypnod's sleep staging models from the features that `hypnod features` computes."""


class TrainingError(Exception):
    """A fault in the user's input. Its text is one line that names the cause and the fix."""
