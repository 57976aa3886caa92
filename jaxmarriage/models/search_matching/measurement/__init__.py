"""From a person panel to the model's first stage, targets and identification."""
