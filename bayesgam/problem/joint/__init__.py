"""The likelihood and the prior of responses that are tied together."""
