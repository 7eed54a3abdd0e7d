"""A trained model and its forecasts. Nothing here imports PyTorch."""
