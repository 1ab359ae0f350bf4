"""The generalised method of moments, for any moment conditions."""
