"""What a prediction is made of, which terms matter most, and how predictions meet new rows."""
