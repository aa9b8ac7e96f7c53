"""The answers that concern several responses of a joint model at once."""
