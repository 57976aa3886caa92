"""From a person panel to choice probabilities, identification and the likelihood."""
