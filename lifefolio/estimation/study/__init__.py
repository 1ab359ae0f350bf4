"""Study files: an estimate written down in TOML, from the data file to the method."""
