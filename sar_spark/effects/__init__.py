"""What an input does to y as a whole: by the model, directly from the data, and the one answer."""
