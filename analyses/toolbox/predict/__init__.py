"""How well any result predicts a class or a number in people whom the model has not seen."""
