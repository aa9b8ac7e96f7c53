"""The change of variables under which the posterior is close to standard normal."""
