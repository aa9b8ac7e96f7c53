"""Build the responses of a joint model, and tie their terms together."""
